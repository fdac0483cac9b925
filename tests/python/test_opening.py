"""Opening each kind of file with Model, and writing it with save."""

import bz2
import gzip
import lzma
import os
import pickle
import shutil
import threading

import gramstore
import pytest
from conftest import FIXTURES, sentences

TEXTS = sentences(2, 100, words=400)
FORMATS = ["model", "arpa", "kenlm-probing", "kenlm-trie"]


@pytest.fixture
def stored(sandbox):
    return gramstore.Model(sandbox.build(sentences(1, 2000), "--segments", "lm"))


@pytest.mark.parametrize("format", FORMATS)
def test_a_saved_file_is_the_one_that_export_writes_and_opens_in_any_wrapping(sandbox, stored, format):
    saved = sandbox.folder / "saved"
    stored.save(saved, format=format)
    sandbox.run("export", "store", "exported", "--to", format)
    assert saved.read_bytes() == (sandbox.folder / "exported").read_bytes()
    packed = [sandbox.write(module.__name__, module.compress(saved.read_bytes())) for module in [gzip, bz2, lzma]]
    pickles = []
    for path in [saved, *packed]:
        model = gramstore.Model(path)
        assert model.score_batch(TEXTS) == pytest.approx(stored.score_batch(TEXTS), abs=1e-4)
        assert (model.path, model.version, model.order) == (bytes(path), 1, 5)
        pickles.append((pickle.dumps(model), model.score(TEXTS[0])))
    del model
    for pickled, score in pickles:
        assert len(pickled) < 1000 and pickle.loads(pickled).score(TEXTS[0]) == score


@pytest.mark.parametrize("name", ["probing", "probing-rest", "trie", "trie-qa"])
def test_kenlms_own_binaries_give_the_totals_of_its_query(name):
    model = gramstore.Model(FIXTURES / f"kenlm/{name}.bin")
    answers = (FIXTURES / f"kenlm/{name}.query").read_bytes().split(b"\n")
    totals = [float(line.split(b"Total: ")[1].split()[0]) for line in answers if b"Total: " in line]
    queries = (
        (FIXTURES / "kenlm/queries.txt")
        .read_bytes()
        .translate(bytes.maketrans(b"\f\v", b"  "))
        .split(b"\n")[: len(totals)]
    )
    assert len(totals) > 3 and model.score_batch(queries) == pytest.approx(totals, abs=1e-3)


def test_a_model_from_a_pipe_is_pickled_whole(sandbox, stored):
    stored.save(sandbox.folder / "model.arpa")
    pipe = sandbox.folder / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[(sandbox.folder / "model.arpa").read_bytes()], daemon=True).start()
    pickled = pickle.dumps(gramstore.Model(pipe))
    assert pickle.loads(pickled).score_batch(TEXTS) == stored.score_batch(TEXTS)


def test_the_name_chooses_the_format_unless_one_is_given(sandbox, stored):
    for name, start in [("m.arpa", b"\\data\\"), ("m.arpa.gz", b"\x1f\x8b"), ("m.bin", b"GRAMSEG"), ("m", b"GRAMSEG")]:
        stored.save(sandbox.folder / name)
        assert (sandbox.folder / name).read_bytes().startswith(start)
    stored.save(sandbox.folder / "small", "kenlm-trie", quantize=8, backoff_bits=7, array_bits=22, memory="64M")
    sandbox.run("export", "store", "exported", "--to", "kenlm-trie", "-q", "8", "-b", "7", "-a", "22")
    assert (sandbox.folder / "small").read_bytes() == (sandbox.folder / "exported").read_bytes()


@pytest.mark.parametrize(
    "ending, start",
    [("GZ", b"\x1f\x8b"), ("zst", b"\x28\xb5"), ("xz", b"\xfd7zXZ"), ("bz2", b"BZh"), ("lz4", b"\x04\x22")],
)
def test_an_arpa_file_is_compressed_as_its_name_says(sandbox, stored, ending, start):
    stored.save(path := sandbox.folder / f"m.arpa.{ending}")
    assert path.read_bytes().startswith(start)
    assert gramstore.Model(path).score_batch(TEXTS) == stored.score_batch(TEXTS)


def test_a_format_that_cannot_store_the_tokenization_warns(sandbox):
    model = gramstore.Model(sandbox.build(sentences(1, 2000), "--lowercase"))
    for format in FORMATS[1:]:
        with pytest.warns(RuntimeWarning, match="built with lowercase") as caught:
            model.save(sandbox.folder / format, format)
        assert caught[0].filename == __file__
    model.save(sandbox.folder / "model")
    assert gramstore.Model(sandbox.folder / "model").score("AAB") == model.score("aab")


def test_a_failed_save_leaves_the_old_file(sandbox, stored):
    old = sandbox.write("old", "old")
    stored.save(sandbox.folder / "probing", "kenlm-probing")
    probing = gramstore.Model(sandbox.folder / "probing")
    for error, cause, call in [
        (ValueError, "expected .model.", lambda: stored.save(old, "binary")),
        (ValueError, "ends in .zip", lambda: stored.save(sandbox.folder / "m.arpa.zip", "arpa")),
        (ValueError, "ends in .xz, but .* mapped", lambda: stored.save(sandbox.folder / "m.xz")),
        (ValueError, "need format", lambda: stored.save(old, quantize=8)),
        (ValueError, "2 to 25", lambda: stored.save(old, "kenlm-trie", quantize=300)),
        (ValueError, "needs quantize", lambda: stored.save(old, "kenlm-trie", backoff_bits=8)),
        (ValueError, "memory", lambda: stored.save(old, memory=5)),
        (ValueError, "hash", lambda: probing.save(old, "arpa")),
        (ValueError, "file of the store", lambda: stored.save(sandbox.store / "CURRENT")),
        (ValueError, "model that is read", lambda: probing.save(sandbox.folder / "probing")),
        (OSError, "working files", lambda: stored.save(old, temp_dir=sandbox.folder / "absent")),
    ]:
        with pytest.raises(error, match=cause):
            call()
    for format in FORMATS:
        with pytest.raises(OSError, match="cannot write .*absent/model: its folder does not exist"):
            stored.save(sandbox.folder / "absent/model", format)
    assert old.read_text() == "old" and not list(sandbox.folder.glob(".*"))


def test_damage_does_not_pass_into_a_saved_file(sandbox, stored):
    stored.save(path := sandbox.folder / "model")
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    with pytest.raises(OSError, match="checksum"):
        gramstore.Model(sandbox.write("damaged", bytes(damaged))).save(sandbox.folder / "copy")


@pytest.mark.filterwarnings("ignore:.*it is empty:RuntimeWarning")
def test_opening_a_non_model_is_an_oserror(sandbox):
    binary = (FIXTURES / "kenlm/trie.bin").read_bytes()
    arpa = gzip.decompress((FIXTURES / "prose-3.arpa.gz").read_bytes())
    for name, content, cause in [
        ("text.txt", "the ferry crossed the river\n", "reads as text(.|\n)*gramstore.train"),
        ("empty.arpa", "", "empty"),
        ("cut.arpa", arpa[: len(arpa) // 2], "cut.arpa"),
        ("cut.bin", binary[: len(binary) // 2], "cut.bin"),
    ]:
        with pytest.raises(OSError, match=cause):
            gramstore.Model(sandbox.write(name, content))
    with pytest.raises(FileNotFoundError):
        gramstore.Model(sandbox.folder / "absent")
    path = shutil.copy(FIXTURES / "prose-3.arpa.gz", sandbox.folder / "my model.arpa.gz")
    with pytest.raises(OSError, match="no versions"):
        gramstore.Model(path, version=2)
    with pytest.raises(OSError, match="gramstore build STORE '.*/my model.arpa.gz'"):
        gramstore.Store(path)
