"""Headless Chromium."""

import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from mtipfrr_lab.testbed._system import wait_for

_QUIET = ("disable-gpu", "disable-quic", "no-first-run", "disable-background-networking")
_QUIET += ("disable-component-update", "disable-sync", "disable-dev-shm-usage", "no-proxy-server")


def browser_problem():
    missing = [name for name in ("chromium", "chromedriver") if not shutil.which(name)]
    return f"{missing[0]} is missing: apt install chromium chromium-driver" if missing else None


class Page:
    def __init__(self, driver):
        self.driver = driver

    def text(self, selector):
        return self.driver.execute_script(
            "return document.querySelector(arguments[0])?.textContent ?? ''", selector
        )

    def count(self, selector):
        return self.driver.execute_script(
            "return document.querySelectorAll(arguments[0]).length", selector
        )

    def wait_for_text(self, selector, wanted):
        wait_for(lambda: wanted in self.text(selector), f"{wanted!r} in {selector}", 30)

    def choose(self, menu, text):
        self.wait_for_text(f"#{menu}", text)
        Select(self.driver.find_element("id", menu)).select_by_visible_text(text)

    def wait_for_count(self, selector, number):
        wait_for(lambda: self.count(selector) == number, f"{number} of {selector}", 30)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((n) => n.textContent)"
        return self.driver.execute_script(script, selector)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def type(self, **fields):
        for name, text in fields.items():
            self.find(f"#{name}").clear()
            self.find(f"#{name}").send_keys(text)

    def places(self):
        """The middle of each switch in the window, by name."""
        return dict(
            self.driver.execute_script(
                """return [...document.querySelectorAll("#map [data-what=switch]")].map((node) => {
                  const box = node.querySelector(".reach").getBoundingClientRect();
                  const name = node.textContent.replace(/^switch |; hosts: .*$/g, "");
                  return [name, [box.x + box.width / 2, box.y + box.height / 2].map(Math.round)];
                })"""
            )
        )

    def press(self, place, moving=0):
        """The mouse button goes down, the mouse moves by some pixels, and it goes up."""
        actions = ActionChains(self.driver, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(*place)
        actions.click_and_hold().move_by_offset(moving, 0).release().perform()

    @contextmanager
    def on_a_phone(self):
        screen = {"width": 375, "height": 1500, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        try:
            yield
        finally:
            self.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})

    def cut_off_parts(self):
        """Those of the header's parts, the figures and the whole page that do not fit."""
        return self.driver.execute_script(
            """return [...document.querySelectorAll("html, header > *, dl div")]
              .filter((node) => node.scrollWidth > node.clientWidth)
              .map((node) => node.textContent.slice(0, 40))"""
        )

    def errors(self):
        """Of scripts and of the page's policy. An answer such as 404 is none."""
        log = self.driver.get_log("browser")
        return [line for line in log if line["level"] == "SEVERE" and line["source"] != "network"]


@contextmanager
def opened(address, size="1400,1000"):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", f"window-size={size}", *_QUIET, *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get(address)
        yield Page(driver)
