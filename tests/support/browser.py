"""Headless Chromium."""

import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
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
            "return document.querySelector(arguments[0]).textContent", selector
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

    def errors(self):
        return [line for line in self.driver.get_log("browser") if line["level"] == "SEVERE"]


@contextmanager
def opened(address, size="1400,1000"):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", f"window-size={size}", *_QUIET, *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get(address)
        yield Page(driver)
