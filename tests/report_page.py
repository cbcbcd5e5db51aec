"""A run's report in a browser, used and looked at as a person would."""

import cv2
import numpy as np
from playwright.sync_api import expect

# A loaded machine may take long. A test that passes does not wait for this.
expect.set_options(timeout=30_000)


class ReportPage:
    def __init__(self, page):
        self.page = page

    def settle(self):
        expect(self.page.locator("#stage")).to_have_attribute("aria-busy", "false")

    def press(self, *keys):
        self.settle()
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def go_to(self, number):
        self.page.fill("#frame", str(number))
        self.page.keyboard.press("Enter")
        self.shows_frame(number)

    def shows_frame(self, number):
        expect(self.page.locator("#frame")).to_have_value(str(number))
        self.settle()

    def says(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    @property
    def frame(self):
        self.settle()
        return int(self.page.input_value("#frame"))

    def picture(self, shape=None):
        """What is on the screen, in RGB; at `shape` if that is given."""
        self.settle()
        self.page.evaluate("scrollTo(0, 0)")
        # The browser paints it on whole pixels, wherever its box begins.
        box = {key: round(side) for key, side in self.page.locator("#stage").bounding_box().items()}
        data = np.frombuffer(self.page.screenshot(clip=box), np.uint8)
        image = cv2.imdecode(data, cv2.IMREAD_COLOR)[..., ::-1]
        return cv2.resize(image, shape[::-1], interpolation=cv2.INTER_AREA) if shape else image

    def point(self, selector, across, down):
        """The place in the window at these shares of an element's width and height."""
        self.page.locator(selector).scroll_into_view_if_needed()
        box = self.page.locator(selector).bounding_box()
        return box["x"] + across * box["width"], box["y"] + down * box["height"]
