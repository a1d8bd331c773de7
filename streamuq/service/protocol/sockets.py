"""Reading addresses, binding and connecting, with errors that name the address."""

import ipaddress
import os
import socket as system
import stat

import zmq

from streamuq._checks import shown
from streamuq.errors import InputError, ServiceError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    # The default lingers for ever, and would keep a process with unsent messages from exiting.
    socket.linger = 0
    # So that a peer that vanished without a word is noticed, and its queue freed.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 60, 10
    return socket


def host_and_port(flag: str, address: str, form: str = "HOST:PORT or off") -> tuple[str, int]:
    """The parts of a flag's HOST:PORT. A port of `*` is 0, for any free one."""
    host, _, port = address.rpartition(":")
    if "/" in host or not (host and (port == "*" or (port.isdecimal() and int(port) < 2**16))):
        raise InputError(f"{flag} must be {form}, got {shown(address)}")
    return host, 0 if port == "*" else int(port)


def is_local(address: str) -> bool:
    """Whether only this machine can reach a ZeroMQ address, or a HOST:PORT."""
    scheme, _, rest = address.rpartition("://")
    return scheme in ("ipc", "inproc") or is_loopback(rest.rpartition(":")[0])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def _in_use(address: str) -> str:
    return f"{address} is in use; stop what holds it or choose another address"


def _advice(address: str, error: zmq.ZMQError) -> str:
    if error.errno == zmq.EADDRINUSE:
        return _in_use(address)
    return f"cannot use {address!r} ({error.strerror}); an address looks like tcp://127.0.0.1:5555"


def _check_ipc_is_free(address: str) -> None:
    """Refuse an ipc address whose path is in use.

    ZeroMQ deletes whatever is at the path. Only a socket that nobody listens on may go.
    """
    path = address.removeprefix("ipc://")
    if path == address or not os.path.exists(path) or not hasattr(system, "AF_UNIX"):
        return
    with system.socket(system.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            if not stat.S_ISSOCK(os.stat(path).st_mode):
                raise ServiceError(f"{path} exists and is no socket; choose another address")
            probe.connect(path)
        except (ConnectionRefusedError, FileNotFoundError):
            return
        except BlockingIOError:
            pass  # The listener is there, with a full backlog.
        except OSError as error:
            raise ServiceError(
                f"cannot tell whether {address} is in use ({error.strerror or error}); "
                "remove the file or choose another address"
            ) from None
    raise ServiceError(_in_use(address))


def bind(socket: Socket, address: str) -> str:
    """Bind a socket, and return its address with a wildcard port filled in."""
    _check_ipc_is_free(address)
    try:
        socket.ipv6 = "[" in address
        socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        raise ServiceError(_advice(address, error)) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, address: str) -> None:
    try:
        socket.ipv6 = "[" in address
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise ServiceError(_advice(address, error)) from None


def receive(socket: Socket) -> list[bytes] | None:
    """The frames of the next message, or None if none is waiting."""
    try:
        return socket.recv_multipart(zmq.DONTWAIT)
    except zmq.Again:
        return None
