"""Reads an HTML report, which must refer to no other file."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        assert not {"src", "href"} & set(dict(attributes))
        self.tags.append(tag)

    def handle_data(self, text):
        self.text += text
