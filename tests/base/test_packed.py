"""Compressed files and archives are read, or refused by their name."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
from support.common import ROOT, qvps

import qvps_qiskit as qv
from qvps_qiskit.base.packed import LHE_NAME, stem
from qvps_qiskit.base.text import read_pieces

TEXT = (ROOT / "examples" / "dark-zprime.lhe").read_bytes()


def tar(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def read(content):
    Path("in").write_bytes(content)
    return b"".join(read_pieces(Path("in"), 1000))


PACKED = {
    "in.lhe.gz": gzip.compress(TEXT),
    "in.lhe.gz.gz": gzip.compress(gzip.compress(TEXT)),
    "in.lhe.bz2": bz2.compress(TEXT),
    "in.lhe.xz": lzma.compress(TEXT),
    "in.zip": zipped({"a/": b"", "a/in.LHE": TEXT, "__MACOSX/a/in.lhe": b"x", "log.txt": b"x"}),
    "in.lhe.zip": zipped({"in.lhe": TEXT.replace(b"\n", b"\r\n").decode().encode("utf-16")}),
    "in.tar": tar({"in.lhe": TEXT}),
    "in.lhe.tar.gz": gzip.compress(tar({"._in.lhe": b"x", "in.lhe": TEXT, "banner.txt": b"x"})),
    "in.tar.xz": lzma.compress(tar({"in.lhe": TEXT})),
    "in.tgz": gzip.compress(tar({"Events/in.lhe.gz": gzip.compress(TEXT)})),
}


@pytest.mark.parametrize("name", PACKED)
def test_the_text_comes_out_exactly(name):
    assert read(PACKED[name]) == TEXT
    assert LHE_NAME.search(name)
    assert stem(Path(name)) == "in"


@pytest.mark.parametrize("name", ["in.lhe.xz", "in.lhe.tar.gz"])
def test_a_packed_file_runs_as_a_card_and_exports_as_the_plain_one(name):
    Path(name).write_bytes(PACKED[name])
    Path("plain.lhe").write_bytes(TEXT)
    for file, folder in ((name, "in"), ("plain.lhe", "plain")):
        result = qvps("run", file, "--backend=classical", "--seed=1", "--no-prediction")
        assert result.exit_code == 0
        qv.load(f"runs/{folder}").export(f"{folder}.out.lhe")
    assert Path("in.out.lhe").read_bytes() == Path("plain.out.lhe").read_bytes()


def test_a_card_is_no_lhe_file():
    assert not LHE_NAME.search("in.lhe.toml")
    assert stem(Path("mass-0.5.toml.gz")) == "mass-0.5"
    assert stem(Path("mass-0.5.zip")) == "mass-0.5"


@pytest.mark.parametrize("name", PACKED)
def test_a_truncated_file_is_one_error(name):
    with pytest.raises(qv.QvpsError, match="in is a damaged or incomplete"):
        read(PACKED[name][: len(PACKED[name]) // 3])


@pytest.mark.parametrize("name", [name for name in PACKED if name != "in.tar"])
def test_a_changed_byte_is_one_error(name):
    content = bytearray(PACKED[name])
    content[len(content) // 2] ^= 0xFF
    with pytest.raises(qv.QvpsError, match="in is a damaged or incomplete"):
        read(content)


@pytest.mark.parametrize("pack", [tar, zipped])
def test_an_archive_must_hold_one_lhe_file(pack):
    with pytest.raises(qv.QvpsError, match=r"2 LHE files: 'a\.lhe', 'b\.lhe\.gz'\."):
        read(pack({"a.lhe": TEXT, "b.lhe.gz": b"", "log": b""}))
    with pytest.raises(qv.QvpsError, match=r"no file whose name ends in \.lhe\. It has 'log'\."):
        read(pack({"log": b"", "._a.lhe": b""}))


def test_a_zip_file_with_a_password_is_refused():
    content = bytearray(zipped({"in.lhe": TEXT}))
    content[content.rindex(b"PK\x01\x02") + 8] |= 1
    with pytest.raises(qv.QvpsError, match="password"):
        read(content)


@pytest.mark.parametrize(
    ("kind", "start"),
    [
        ("zst", "28b52ffd"),
        ("lz4", "04224d18"),
        ("7z", "377abcaf271c"),
        ("rar", "526172211a0700"),
        ("Z", "1f9d90"),
    ],
)
def test_other_kinds_are_refused_by_name(kind, start):
    with pytest.raises(qv.QvpsError, match=f"is packed as .{kind}, which cannot be read"):
        read(bytes.fromhex(start) + bytes(100))


@pytest.mark.parametrize(
    "method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
)
def test_any_changed_byte_of_a_zip_file_is_harmless_or_one_error(method):
    text = TEXT[:200]
    content = zipped({"in.lhe": text}, method)
    # The first four bytes say that it is a zip file.
    for place in range(4, len(content)):
        damaged = bytearray(content)
        damaged[place] ^= 0xFF
        with suppress(qv.QvpsError):
            assert read(damaged) == text


@pytest.mark.parametrize("first", ["in.tar", "in.lhe.tar.gz", "in.tar.xz", "in.zip"])
@pytest.mark.parametrize("second", ["in.tar", "in.lhe.tar.gz", "in.tar.xz", "in.zip", "in.lhe.gz"])
def test_archives_that_were_joined_are_refused(first, second):
    with pytest.raises(qv.QvpsError, match=r"joined end to end|damaged"):
        read(PACKED[first] + PACKED[second])


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_streams_are_all_read_or_else_refused(compress):
    stream = compress(TEXT)
    assert read(stream + stream) == TEXT + TEXT
    with pytest.raises(qv.QvpsError, match="joined end to end"):
        read(compress(PACKED["in.tar"]) * 2)
    for rest in (TEXT, PACKED["in.zip"], stream[:12] + bytes(20) + stream[32:]):
        with pytest.raises(qv.QvpsError, match=r"joined end to end|damaged"):
            read(stream + rest)


@pytest.mark.parametrize("second", ["in.lhe.gz", "in.lhe.bz2", "in.tar.xz", "in.zip"])
def test_a_packed_file_after_a_plain_one_is_refused(second):
    Path("in.lhe").write_bytes(TEXT + PACKED[second])
    with pytest.raises(qv.QvpsError, match="a packed file follows the closing tag"):
        qv.run("in.lhe", backend="classical")


@pytest.mark.parametrize("name", ["in.tar", "in.zip"])
def test_zeros_after_an_archive_are_padding(name):
    assert read(PACKED[name] + bytes(1000)) == TEXT


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_a_zip_file_may_be_compressed_again(compress):
    assert read(compress(PACKED["in.zip"])) == TEXT


def test_text_that_begins_as_some_other_kind_of_file_does_is_text():
    assert read(b"MZ = 91.2\n" + TEXT) == b"MZ = 91.2\n" + TEXT


def test_a_packing_without_a_signature_gets_the_advice_to_unpack_it():
    with pytest.raises(qv.QvpsError, match="unpack it first"):
        read(lzma.compress(TEXT, lzma.FORMAT_ALONE))
