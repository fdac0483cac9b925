import gc
import gzip
import inspect
import json
import multiprocessing
import os
import pickle
import sys
import threading
import time
from pathlib import Path

import gramstore
import pandas
import pexpect
import pyarrow
import pytest
from conftest import sentences
from gramstore.gramstore import _training_flags

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts:RuntimeWarning")

LINES = sentences(1, 2000)


def saved(sandbox, model):
    model.save(sandbox.folder / "trained", "model")
    return (sandbox.folder / "trained").read_bytes()


def built(sandbox, *arguments):
    sandbox.run("build", "store", *arguments, "--segments", "lm")
    sandbox.run("export", "store", "built", "--to", "model")
    return (sandbox.folder / "built").read_bytes()


def test_every_kind_of_source_gives_the_model_that_build_does(sandbox):
    whole = sandbox.write("whole.txt", "\n".join(LINES))
    first = sandbox.write("parts/1.txt", "\n".join(LINES[:700]))
    second = sandbox.write("parts/2.txt.gz", gzip.compress("\n".join(LINES[700:]).encode()))
    expected = built(sandbox, whole)
    files = [
        whole,
        str(whole),
        bytes(whole),
        [first, second],
        first.parent,
        f"{first.parent}/*",
        first.parent.glob("*"),
    ]
    columns = [pandas.Series(LINES), pyarrow.chunked_array([LINES[:5], LINES[5:]])]
    with whole.open() as text, whole.open("rb") as raw:
        for source in [*files, *columns, LINES, iter(LINES), text, raw, ["", *(f"{line}\r\n" for line in LINES)]]:
            assert saved(sandbox, gramstore.train(source)) == expected, source


@pytest.mark.parametrize(
    "keywords, flags",
    [
        (
            dict(order=3, prune=[0, 1], lm_layout="line", lm_bits=12),
            "--order 3 --prune 0,1 --lm-layout line --lm-bits 12",
        ),
        (dict(order=None, prune=1, memory="1M", threads=1), "--prune 1"),
        (dict(prune_entropy=1e-4, keep_suffixes=True), "--prune-entropy 1e-4 --keep-suffixes"),
        (dict(tokenize=True, lowercase=True, normalize="nfkc"), "--tokenize --lowercase --normalize nfkc"),
        (
            dict(characters=True, order=7, lm_layout="trie", lm_remap=1),
            "--characters --order 7 --lm-layout trie --lm-remap 1",
        ),
        (dict(text_column="--a b.c", memory=1 << 30, prune=[]), ""),
    ],
)
def test_keywords_are_the_flags_of_build(sandbox, keywords, flags):
    lines = [f"{line.title()}, ﬁne." for line in LINES]
    source = sandbox.write("text.txt", "\n".join(lines))
    expected = built(sandbox, source, *flags.split())
    if "text_column" in keywords:
        source = sandbox.write("text.jsonl", "\n".join(json.dumps({"--a b": {"c": line}}) for line in lines))
    assert saved(sandbox, gramstore.train(source, **keywords)) == expected


def test_every_flag_has_a_keyword():
    keywords = set(inspect.signature(gramstore.train).parameters) - {"source"}
    assert keywords == {flag.replace("-", "_") for flag in _training_flags()}


@pytest.mark.parametrize(
    "first", ["BZh91AY&SY", "PK\x03\x04", "\\data\\", '{"text": "a"}', "mmap lm http", "<doc id=1>", "a\t5"]
)
def test_sentences_are_never_taken_for_another_format(first):
    model = gramstore.train([first] * 30, order=2)
    assert all(word in model for word in first.split())


def test_file_names_are_not_taken_for_a_corpus(sandbox):
    names = [str(sandbox.write(name, "a b c")) for name in ["1.txt", "2.txt"]]
    for source in [
        names,
        tuple(names),
        iter(names),
        [os.fsencode(names[0])],
        [str(sandbox.folder)],
        ["absent.txt", "f/*.gz"],
    ]:
        with pytest.raises(ValueError, match="pathlib.Path"):
            gramstore.train(source)
    with pytest.warns(RuntimeWarning, match="2 of the 3 sentences are names of files"):
        gramstore.train([*names, "a b"])
    assert "b" in gramstore.train([names[0], "a b\0", "b " * 5000])


def test_bad_arguments_are_reported_by_their_keywords(sandbox):
    table = sandbox.write("table.csv", "\n".join(["id,my words,label", *(f"{n},{LINES[n]} a b,x" for n in range(50))]))
    for error, cause, source, keywords in [
        (FileNotFoundError, "sentences go in a list", "the ferry crossed", {}),
        (FileNotFoundError, "absent", [table, Path("absent")], {}),
        (TypeError, "both paths and other", [table, "a b"], {}),
        (TypeError, "item 1 .* NoneType", ["a", None], {}),
        (TypeError, "join", [["a", "b"]], {}),
        (TypeError, "one column", pandas.DataFrame({"text": LINES}), {}),
        (TypeError, "not int", 5, {}),
        (TypeError, "segments", LINES, dict(segments="counts")),
        (ValueError, "empty", [], {}),
        (ValueError, "no n-grams", ["<s> </s>"], {}),
        (ValueError, "'33' for 'order'", LINES, dict(order=33)),
        (ValueError, "'lm_layout'(.|\n)*dash", LINES, dict(lm_layout="fast")),
        (ValueError, "'memory'.*512M", LINES, dict(memory=512)),
        (TypeError, "True or False", LINES, dict(lowercase="false")),
        (FileNotFoundError, "^.{,400}sentences go in a list", "Is it **so**?\n" * 999, {}),
        (ValueError, "^the source, line 3: (.|\n)*UTF-8", ["a", "b\n", b"\xe9"], {}),
        (ValueError, "pass text_column=2", table, {}),
        (OSError, "absent", table, dict(temp_dir=sandbox.folder / "absent")),
    ]:
        with pytest.raises(error, match=cause):
            gramstore.train(source, **keywords)
    assert gramstore.train(table, text_column="my words").order == 5


def test_errors_name_options_as_keywords(sandbox):
    table = sandbox.write("table.csv", "one,two,three\n" + "".join(f"a{c},b{c},{ord(c) ** 2 % 89}\n" for c in "qwerty"))
    for cause, source, keywords in [
        ("pass gram_column='one,two', count_column='three'", table, {}),
        ("pass encoding='windows-1252' or", ["a", b"\xe9"], {}),
        ("^map_unknown needs vocabulary or max_vocabulary,", LINES, dict(map_unknown=True)),
        ("^normalize='nfc' applies to a text", sandbox.write("counts", "a b\t5\nc d\t9\n"), dict(normalize="nfc")),
        ("'--order' for 'lm_layout'", LINES, dict(lm_layout="--order")),
    ]:
        with pytest.raises(ValueError, match=cause):
            gramstore.train(source, **keywords)


def test_warnings_name_options_as_keywords():
    with pytest.warns(RuntimeWarning, match="^prune falls with the order"):
        gramstore.train(LINES, order=3, prune=[0, 2, 1])


def test_flags_in_the_text_of_the_user_are_not_rewritten(sandbox):
    name = "pass --max-bad-lines 2"
    with pytest.raises(ValueError, match=f"{name}, line 2: (.|\n)*pass encoding="):
        gramstore.train(sandbox.write(name, b"a b\n\xe9\n"))
    with pytest.warns(RuntimeWarning, match="skipped .*/a --order 2: it is empty"):
        gramstore.train([sandbox.write("a --order 2", ""), sandbox.write("text", "\n".join(LINES))])


def test_an_open_file_is_read_as_its_name_and_encoding_say(sandbox):
    expected = saved(sandbox, gramstore.train(LINES))
    records = sandbox.write("text.jsonl", "\n".join(json.dumps({"text": line}) for line in LINES))
    legacy = sandbox.write("legacy.txt", "\n".join(LINES).encode("cp1252"))
    wide = sandbox.write("wide.txt", "\n".join(LINES).encode("utf-16-le"))
    with records.open() as opened, legacy.open("rb") as raw:
        for source, encoding in [(opened, None), (raw, "cp1252"), (wide, "utf-16-le")]:
            assert saved(sandbox, gramstore.train(source, encoding=encoding)) == expected


def test_skipped_bad_lines_are_reported():
    with pytest.warns(RuntimeWarning, match="1 bad line.*\n  the source, line 2: .*UTF-8"):
        model = gramstore.train(["a b", b"c \xe9", "d"], max_bad_lines=1)
    assert "d" in model and "c" not in model


def test_an_error_from_the_iterable_propagates_and_leaves_no_files(sandbox):
    def failing():
        yield from LINES
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        gramstore.train(failing(), temp_dir=sandbox.folder)
    model = gramstore.train(LINES, temp_dir=sandbox.folder)
    assert not list(sandbox.folder.iterdir()) and model.score(LINES[0]) < 0


def test_a_trained_model_has_a_path_while_it_lives_and_is_pickled_whole():
    model = gramstore.train(LINES, lowercase=True)
    path, score, pickled = Path(os.fsdecode(model.path)), model.score("AAB aac"), pickle.dumps(model)
    assert model.path == bytes(path) and gramstore.Model(path).score("AAB aac") == score
    state = model.state_after("aab")
    del model
    gc.collect()
    assert not path.parent.exists()
    assert pickle.loads(pickled).state_after("aab") == state
    assert pickle.loads(pickled).score("AAB aac") == score


def trained_score(_):
    return gramstore.train(LINES).score_batch(LINES * 5, threads=2)[0]


def test_a_forked_child_trains_after_its_parent():
    expected = trained_score(None)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(trained_score, [None]).get(60) == [expected]


def test_other_threads_run_meanwhile(sandbox):
    os.mkfifo(pipe := sandbox.folder / "pipe")

    def write_slowly():
        with pipe.open("w") as out:
            for line in LINES:
                print(line, file=out, flush=True)

    threading.Thread(target=write_slowly, daemon=True).start()
    assert gramstore.train(pipe).score(LINES[0]) == gramstore.train(LINES).score(LINES[0])


STOPPED = """
import os, sys, threading, time, gramstore

def write_for_ever():
    with open("pipe", "w") as out:
        while True:
            out.write("the ferry crossed the river\\n" * 1000)
            time.sleep(0.001)

threading.excepthook = lambda _: None
before = len(os.listdir("/proc/self/task"))
threading.Thread(target=write_for_ever, daemon=True).start()
try:
    gramstore.train("pipe", temp_dir="work")
except KeyboardInterrupt:
    while len(os.listdir("/proc/self/task")) > before:
        time.sleep(0.01)
    print("stopped, leaving", os.listdir("work"), "and then", gramstore.train(["a b"], order=2).order)
"""


def test_a_terminal_shows_progress_and_ctrl_c_ends_all_of_the_work(sandbox):
    os.mkfifo(sandbox.folder / "pipe")
    (sandbox.folder / "work").mkdir()
    with pexpect.spawn(sys.executable, ["-W", "ignore", "-c", STOPPED], cwd=sandbox.folder, timeout=60) as child:
        child.expect(r"\r\[ *[\d.]+s\] parsing [1-9]\d* MB")
        child.sendintr()
        child.expect_exact("stopped, leaving [] and then 2")


def slowly(lines):
    yield from lines
    time.sleep(0.5)
    yield from lines


def test_progress_shows_in_a_notebook_but_not_in_a_log(monkeypatch, capsys):
    gramstore.train(slowly(LINES))
    assert capsys.readouterr() == ("", "")
    written = []
    members = {"__module__": "ipykernel.iostream", "write": written.append, "flush": lambda _: None}
    monkeypatch.setattr(sys, "stderr", type("OutStream", (), members)())
    gramstore.train(slowly(LINES), quiet=True)
    assert written == []
    gramstore.train(slowly(LINES))
    assert any("reading the sentences" in text for text in written)
