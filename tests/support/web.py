"""A plain HTTP client."""

import contextlib
import http.client
import ssl
from urllib.parse import unquote_to_bytes
from xml.etree import ElementTree

from support import wire


@contextlib.contextmanager
def connection(server, ca=None):
    if ca:
        context = ssl.create_default_context(cafile=ca)
        made = http.client.HTTPSConnection(server.address, timeout=wire.PATIENCE, context=context)
    else:
        made = http.client.HTTPConnection(server.address, timeout=wire.PATIENCE)

    def get(path, method="GET", body=None, **fields):
        made.request(
            method, path, body, headers={k.replace("_", "-"): v for k, v in fields.items()}
        )
        response = made.getresponse()
        response.body = response.read()
        return response

    get.connection, get.server = made, server
    with contextlib.closing(made):
        yield get


def exchange(server, data):
    """All that the server sends until it closes."""
    with server.link(login=False) as link:
        link.send(data)
        return link.input.read()


def entries_of(response):
    """The properties that a multistatus has found, by path."""
    assert response.status == 207, response.body
    return {
        unquote_to_bytes(each.findtext("{DAV:}href")): {
            found.tag.removeprefix("{DAV:}"): found.text
            for stat in each.iter("{DAV:}propstat")
            if " 200 " in stat.findtext("{DAV:}status")
            for found in stat.find("{DAV:}prop")
        }
        for each in ElementTree.fromstring(response.body)
    }
