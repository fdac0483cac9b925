"""Compares word ids, beams and whole distributions with BaseScore."""

import copy
import io
import random
import types

import gramstore
import numpy
import pytest
import sentencepiece
import tokenizers
from conftest import sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts:RuntimeWarning")

LINES = sentences(1, 3000)


@pytest.fixture(
    scope="module", params=["dash", "line", "trie", "hash", "kenlm-probing", "kenlm-trie", "order 1", "order 8"]
)
def model(request, tmp_path_factory):
    kind = request.param
    if kind.startswith("order"):
        return gramstore.train(LINES, order=int(kind[-1]), lm_layout="line")
    if not kind.startswith("kenlm"):
        return gramstore.train(LINES, lm_layout=kind)
    path = tmp_path_factory.mktemp("binary") / "model.bin"
    gramstore.train(LINES).save(path, kind)
    return gramstore.Model(path)


@pytest.fixture(scope="module")
def plain():
    return gramstore.train(LINES)


def one_by_one(model, state):
    return [model.BaseScore(state, model.word(id), gramstore.State()) for id in range(model.vocabulary_size)]


def test_words_and_ids_go_both_ways(model):
    words = model.vocabulary()
    ids = model.word_ids(words)
    assert ids.dtype == numpy.uint32 and sorted(ids) == list(range(model.vocabulary_size))
    assert [model.word(id) for id in ids] == words
    assert model.word_id("no such word") == model.word_id(b"<unk>") == ids[words.index("<unk>")]


def test_next_scores_are_those_of_base_score_and_sum_to_one(model):
    for context in ["", "zzz", *LINES[:20]]:
        for bos in [True, False]:
            state = model.state_after(context, bos)
            scores = model.next_scores(state)
            assert scores.dtype == numpy.float32 and scores.tolist() == one_by_one(model, state)
            assert numpy.delete(10.0**scores, model.word_id("<s>")).sum() == pytest.approx(1, abs=1e-4)
            assert scores[model.word_id("</s>")] == list(model.full_scores(context, bos))[-1][0]


def test_a_beam_search_follows_base_score(model):
    rng = random.Random(1)
    beam, states = model.beam(1), [model.state_after("")]
    for step in range(12):
        parents = [rng.randrange(len(states)) for _ in range(rng.choice([1, 70, 5000]))]
        words = [rng.choice(LINES[rng.randrange(9)].split()) for _ in parents]
        ids = model.word_ids(words).astype([numpy.uint32, numpy.int64, numpy.int32, numpy.uint16][step % 4])
        states = [copy.copy(states[parent]) for parent in parents]
        expected = [model.BaseScore(state, word, state) for state, word in zip(states, words, strict=True)]
        before = beam[parents]
        scores, beam = model.advance_beam(before, ids, out=before if step % 2 else None)
        assert scores.tolist() == expected and (beam is before) == (step % 2 == 1)
        assert len(numpy.unique(beam, axis=0)) == len(set(states))
    assert model.next_scores(beam[:3]).tolist() == [one_by_one(model, state) for state in states[:3]]


def test_arrays_of_any_arrangement_mean_the_same(plain):
    state = plain.state_after(LINES[0])
    ids = plain.word_ids(plain.vocabulary()[:10])
    expected = plain.next_scores(state)[ids].tolist()
    beam = plain.beam(20, state)
    for states in [state, beam[0], beam[:10], beam[::2], numpy.asfortranarray(beam[:10])]:
        for words in [ids, ids.tolist(), numpy.repeat(ids, 2)[::2], ids.astype(">i4")]:
            assert plain.advance_beam(states, words)[0].tolist() == expected
    assert (beam == plain.beam(20, state)).all()
    out = numpy.zeros((2, 10), numpy.float32)
    assert plain.next_scores(beam[:2], ids, out=out) is out and out.tolist() == [expected] * 2
    assert plain.next_scores(numpy.zeros_like(beam[0])).tolist() == one_by_one(plain, gramstore.State())
    assert [part.shape[0] for part in plain.advance_beam(beam[:0], [])] == [0, 0]
    assert plain.next_scores(beam, []).shape == (20, 0)


def test_a_bad_argument_is_reported_and_changes_no_state(plain):
    other = gramstore.train(LINES[:100])
    beam, size = plain.beam(2), plain.vocabulary_size
    mixed = numpy.stack([beam[0], other.beam(1)[0]])
    read_only = plain.beam(2)
    read_only.flags.writeable = False
    wide = plain.beam(3)
    for error, cause, call in [
        (IndexError, f"{size} is no word id", lambda: plain.advance_beam(beam, [1, size], out=beam)),
        (IndexError, "-1 is no word id", lambda: plain.advance_beam(beam, [1, -1], out=beam)),
        (IndexError, "no word id", lambda: plain.next_scores(beam, [1 << 32])),
        (IndexError, "no word id", lambda: plain.word(size)),
        (TypeError, "integers", lambda: plain.advance_beam(beam, ["a", "b"])),
        (TypeError, "integers", lambda: plain.advance_beam(beam, [1.0, 2.0])),
        (TypeError, "uint32", lambda: plain.advance_beam(beam.astype(float), [1, 2])),
        (TypeError, "float32", lambda: plain.next_scores(beam[0], out=numpy.zeros(size))),
        (TypeError, "not one text", lambda: plain.word_ids("a b")),
        (ValueError, "2 states but 3 words", lambda: plain.advance_beam(beam, [1, 2, 3])),
        (ValueError, "row of 14 numbers", lambda: plain.advance_beam(beam[:, :5], [1, 2])),
        (ValueError, "another model", lambda: plain.advance_beam(mixed, [1, 2], out=mixed)),
        (ValueError, "another model", lambda: plain.next_scores(other.state_after(""))),
        (ValueError, "read-only", lambda: plain.advance_beam(beam, [1, 2], out=read_only)),
        (ValueError, "overlaps", lambda: plain.advance_beam(wide[:2], [1, 2], out=wide[1:])),
        (ValueError, "contiguous", lambda: plain.advance_beam(beam, [1, 2], out=numpy.asfortranarray(beam))),
        (ValueError, "shape", lambda: plain.next_scores(beam, out=numpy.zeros(size, numpy.float32))),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert (beam == plain.beam(2)).all() and (mixed[0] == beam[0]).all()


def check_fusion(encode, split, tokenizer, end, **keywords):
    """Checks that the step-by-step scores of a tokenizer's ids add up to the score of the sentence."""
    model = gramstore.train((" ".join(split(line)) for line in LINES), order=3)
    ours = model.map_tokens(tokenizer, **keywords)
    beam, total = model.beam(1), 0
    for token in [*encode(LINES[0]), end]:
        total += model.next_scores(beam, ours)[0, token]
        _, beam = model.advance_beam(beam, ours[[token]])
    assert total == pytest.approx(model.score(" ".join(split(LINES[0]))), abs=1e-4)


def test_the_ids_of_sentencepiece_map_to_ours():
    written = io.BytesIO()
    names = dict(bos_piece="[start]", eos_piece="[end]", minloglevel=2)
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(LINES), model_writer=written, vocab_size=40, **names
    )
    pieces = sentencepiece.SentencePieceProcessor(model_proto=written.getvalue())
    check_fusion(pieces.encode, pieces.encode_as_pieces, pieces, pieces.eos_id())


def test_the_ids_of_a_hugging_face_tokenizer_map_to_ours():
    pieces = ["[UNK]", "[SEP]", "aa", "ab", *"abcdé", *(f"##{letter}" for letter in "abcdéz")]
    tokenizer = tokenizers.Tokenizer(tokenizers.models.WordPiece({piece: id for id, piece in enumerate(pieces)}))
    tokenizer.pre_tokenizer = tokenizers.pre_tokenizers.WhitespaceSplit()
    compiled = tokenizer.compile()

    def encode(line):
        return list(compiled.encode(line).ids)

    for given in [tokenizer, compiled]:
        check_fusion(encode, lambda line: [pieces[id] for id in encode(line)], given, 1, bos=1, eos=1)


def test_a_dict_may_have_gaps_and_a_foreign_tokenizer_warns(plain):
    expected = plain.word_ids(["aab", "<unk>", "aac", "</s>"]).tolist()
    assert plain.map_tokens({"aac": 2, "aab": 0, "[SEP]": 3}, eos=3).tolist() == expected
    bert = types.SimpleNamespace(get_vocab=lambda: {"aac": 2, "aab": 0, "[SEP]": 3}, eos_token_id=None, sep_token_id=3)
    assert plain.map_tokens(bert).tolist() == expected
    with pytest.warns(RuntimeWarning, match="only 1 of the tokenizer's 101"):
        plain.map_tokens(["aab", *(f"▁{number}" for number in range(100))])
    with pytest.raises(ValueError, match="eos is 1"):
        plain.map_tokens(["aab"], eos=1)
    with pytest.raises(ValueError, match="tokens to ids"):
        plain.map_tokens({0: "aab"})
