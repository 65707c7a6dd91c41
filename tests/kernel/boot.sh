#!/usr/bin/env bash
# usage: boot.sh COMMAND...
# Runs a command in this checkout under Debian's own kernel, in QEMU's software emulation. The
# guest has no network, and sees this machine's files read-only under a layer of memory.
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
cache=$root/.kernel
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The packages are only unpacked, so this machine's own kernel and boot loader stay as they are.
if [ ! -e "$cache/complete" ]; then
    image=$(apt-cache depends linux-image-amd64 | awk '$1 == "Depends:" { print $2; exit }')
    echo "unpacking $image into $cache" >&2
    (cd "$work" && apt-get download -qq -o APT::Sandbox::User=root "$image" busybox-static)
    rm -rf "$cache"
    for package in "$work"/*.deb; do dpkg -x "$package" "$cache"; done
    [ -e "$cache/lib" ] || ln -s usr/lib "$cache/lib"
    depmod -b "$cache" "$(ls "$cache/lib/modules")"
    touch "$cache/complete"
fi
version=$(ls "$cache/lib/modules")

mkdir -p "$work"/{out,initrd/{bin,modules}}
cp "$(find "$cache" -path '*bin/busybox')" "$work/initrd/bin/"
modprobe -d "$cache" -S "$version" --show-depends -a virtio_pci 9pnet_virtio 9p overlay |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do
        cp "$module" "$work/initrd/modules/"
        basename "$module"
    done >"$work/initrd/order"

cat >"$work/initrd/init" <<'INIT'
#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in $(cat /order); do insmod "/modules/$module"; done
mkdir /host /memory /new
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t tmpfs none /memory && mkdir /memory/upper /memory/work
mount -t overlay none -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work /new
mount -t proc none /new/proc && mount -t sysfs none /new/sys && mount -t devtmpfs none /new/dev
mount -t tmpfs none /new/run && mkdir -p /new/run/out /new/dev/pts /new/dev/shm
mount -t devpts none /new/dev/pts
mount -t 9p -o trans=virtio,version=9p2000.L out /new/run/out
exec switch_root /new /bin/bash /run/out/job.sh
INIT
chmod +x "$work/initrd/init"
(cd "$work/initrd" && find . | cpio -o -H newc --quiet) >"$work/initrd.cpio"

cat >"$work/out/job.sh" <<JOB
export PATH=$(printf %q "$PATH"):/usr/sbin:/sbin PYTHONPATH=$(printf %q "${PYTHONPATH:-}") PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
ln -s /proc/self/fd /dev/fd
mkdir -p /lib/modules && mount --bind $(printf %q "$cache")/lib/modules /lib/modules
cd $(printf %q "$root")
$(printf '%q ' "$@") </dev/null 2>&1 | cat
echo "\${PIPESTATUS[0]}" >/run/out/status
sync
echo o >/proc/sysrq-trigger
while :; do :; done  # Power goes off in a moment, and no program can be loaded any more.
JOB

# Compiling in the guest would take minutes.
python -m compileall -q "$root"/{controller,mtipfrr_app,mininet_scripts/mtipfrr_lab} >/dev/null
echo "booting Linux $version; everything is some 30 times slower there" >&2
# A processor with no AVX2: under QEMU 7.2's emulation of it, NumPy's argsort gives wrong answers.
qemu-system-x86_64 -accel tcg,thread=multi -cpu Nehalem -smp 2 -m 3072 -no-reboot \
    -nodefaults -display none -serial stdio \
    -kernel "$cache/boot/vmlinuz-$version" -initrd "$work/initrd.cpio" \
    -append "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off" \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    -virtfs "local,path=$work/out,mount_tag=out,security_model=none" </dev/null
[ -e "$work/out/status" ] || { echo "the guest stopped before the command had ended" >&2; exit 1; }
exit "$(cat "$work/out/status")"
