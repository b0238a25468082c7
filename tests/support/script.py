"""One script of stock clients, to run against two servers that should behave alike."""

import contextlib
import os
import re
import shutil

from XRootD import client
from XRootD.client.flags import MkDirFlags, OpenFlags

from support.programs import run, url
from support.samples import BIG, MIB

# Each line is run in turn. @ stands for the server's URL.
SCRIPT = """
xrdcp big @/up/big
xrdcp big @/up/big
xrdcp -f small @/up/big
xrdcp -f big @/up/big
xrdcp empty @/up/empty
xrdcp small @/up
xrdcp -f small @/up/big/below
xrdcp --posc big @/posc
xrdcp --posc small @/posc
xrdcp --posc -f small @/posc
xrdcp -r tree @/up
xrdcp --cksum adler32:source big @/summed
xrdcp -f --cksum md5:source big @/summed
xrdcp -f --cksum crc32c:print big @/summed
xrdcp --cksum adler32:source @/up/big got/summed
xrdcp --streams 4 big @/streams
xrdcp --streams 4 @/streams got/streams
xrdcp -r @/up/tree got
xrdcp @/missing got/missing
xrdfs mkdir /made
xrdfs mkdir /made
xrdfs mkdir -mrwx------ /made
xrdfs mkdir -p /made
xrdfs mkdir /no/parent
xrdfs mkdir -p -mrwxr-x--- /with/parents
xrdfs mkdir /posc
xrdfs mv /summed /made/moved
xrdfs mv /missing /made/other
xrdfs mv /posc /made/moved
xrdfs mv /streams /new/parent/streams
xrdfs mv /made /renamed
xrdfs mv /renamed /up
xrdfs chmod /renamed/moved rw-r-----
xrdfs chmod /missing rw-r-----
xrdfs truncate /renamed/moved 3
xrdfs truncate /up/empty 100
xrdfs truncate /missing 3
xrdfs truncate /up 3
xrdfs cat /renamed/moved
xrdfs query checksum /up/big
xrdfs query checksum /up/big?cks.type=md5
xrdfs query checksum /up/big?cks.type=nonsense
xrdfs query checksum /missing
xrdfs query config bind_max
xrdfs xattr /up/big set colour=red
xrdfs xattr /up/big get colour
xrdfs xattr /up/big get missing
xrdfs xattr /up/big list
xrdfs xattr /up/big del colour
xrdfs xattr /up/big del colour
xrdfs xattr /missing list
xrdfs query space /up
xrdfs spaceinfo /up
xrdfs statvfs /up
xrdfs ls /up
xrdfs ls -R /up/tree
xrdfs ls -u /up/tree
xrdfs ls /up/big
xrdfs ls /missing
xrdfs stat -q IsDir /up
xrdfs stat /up/big
xrdfs tail -c 3 /renamed/moved
xrdfs locate -r -m /missing
xrdfs query xattr /up/big
xrdfs query xattr /missing
xrdfs query checksumcancel /up/big
xrdfs query opaquefile /up/big
xrdfs query prepare id /up/big
xrdfs prepare /up/big /missing
xrdfs prepare -e /up/big
xrdfs prepare -a id /up/big
xrdfs rm /up/small
xrdfs rm /missing
xrdfs rm /up
xrdfs rmdir /up
xrdfs rmdir /missing
xrdfs rmdir /up/empty
xrdfs rmdir /with/parents
"""


def outcome_of(line, server, cwd):
    """The server's error code, or else the output without what varies."""
    words = line.replace("@", url("", server)).split()
    words.insert(1, server.address if words[0] == "xrdfs" else "--nopbar")
    result = run(*words, cwd=cwd)
    text = (result.stdout + result.stderr).decode()
    text = text.replace(server.address, "SERVER").replace(str(cwd), ".")
    if error := re.search(r"\[(3\d\d\d)\]", text):
        return int(error[1])
    if any(word in line for word in ("space", "stat", "query xattr")):
        text = re.sub(r"\b(root|xrootd)\b", "OWNER", " ".join(text.split()))
        text = re.sub(r"\d+", "N", text)
    return result.returncode, sorted(text.splitlines())


def python_outcomes(server):
    def summary(outcome):
        status, result = outcome
        return result if status.ok else status.errno

    system, file, other = client.FileSystem(url("", server)), client.File(), client.File()
    address = url("/python/file", server)
    yield "update a missing file", summary(client.File().open(address, OpenFlags.UPDATE))
    yield "mkdir", summary(system.mkdir("/python/a/b", MkDirFlags.MAKEPATH))
    yield "create", summary(file.open(address, OpenFlags.NEW, 0o644))
    yield "create again", summary(client.File().open(address, OpenFlags.NEW))
    yield "write", summary(file.write(b"0123456789"))
    yield "write past the end", summary(file.write(b"end", 20))
    yield "overwrite", summary(file.write(b"ab", 4))
    yield "sync", summary(file.sync())
    yield "read back", summary(file.read(0, 100))
    yield "truncate", summary(file.truncate(8))
    yield "size", summary(file.stat(force=True)).size
    yield "a reader beside a writer", summary(client.File().open(address))
    yield "a second writer", summary(other.open(address, OpenFlags.UPDATE))
    yield "close", summary(file.close())
    other.close()
    file = client.File()
    yield "open to read", summary(file.open(address))
    yield "write to that", summary(file.write(b"x"))


def contents(root):
    return {
        str(path.relative_to(root)): path.is_file() and path.read_bytes()
        for path in root.rglob("*")
    }


def play(start, folder, streams="--streams 4"):
    work, root = folder / "work", folder / "root"
    (work / "tree/deep").mkdir(parents=True)
    (work / "got").mkdir()
    root.mkdir()
    with contextlib.suppress(PermissionError):
        shutil.chown(root, "xrootd")
    files = {"big": BIG[: 9 * MIB + 5], "small": b"small\n", "empty": b""}
    for name, content in (files | {"tree/one": b"1", "tree/deep/two": b"2"}).items():
        (work / name).write_bytes(content)
    with start(root) as server:
        lines = SCRIPT.strip().replace("--streams 4", streams).splitlines()
        outcomes = [(line, outcome_of(line, server, work)) for line in lines]
        outcomes += python_outcomes(server)
    assert (work / "got/streams").read_bytes() == files["big"]
    modes = [os.stat(root / name).st_mode for name in ("renamed/moved", "up/big")]
    return outcomes, (contents(root), contents(work), modes)
