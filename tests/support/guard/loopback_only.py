"""Fail any connection or name look-up that is not for this machine, before it is made."""

import ipaddress
import sys


class ForbiddenConnectionError(RuntimeError):
    pass


def check(event, arguments):
    if event in ("socket.connect", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host in (None, "", "localhost"):
        return
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = False
    if not local:
        raise ForbiddenConnectionError(f"The tests may reach loopback only, not {host}.")


sys.addaudithook(check)
