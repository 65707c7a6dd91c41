from mtipfrr.cli._main import main

raise SystemExit(main())
