"""Usage: ctc_client.py MODEL FOLDER. Prints pyctcdecode's beams before and after saving, with any kenlm module."""

import json
import sys

import kenlm
import numpy
from pyctcdecode import BeamSearchDecoderCTC, build_ctcdecoder

model, folder = sys.argv[1:]
labels, texts, words = json.load(sys.stdin)
rng = numpy.random.default_rng(1)
wanted = [[index for letter in text for index in (labels.index(letter), 0)] for text in texts]
utterances = [1.5 * rng.standard_normal((len(path), len(labels))) + 4 * numpy.eye(len(labels))[path] for path in wanted]


def beams(decoder):
    found = [decoder.decode_beams(logits, beam_width=20)[:3] for logits in utterances]
    return [[(text, score) for text, *_, score in best] for best in found]


decoder = build_ctcdecoder(labels, model, None if model.endswith(".arpa") else words)
decoder.save_to_dir(folder)
results = {"built": beams(decoder), "loaded": beams(BeamSearchDecoderCTC.load_from_dir(folder))}
print(json.dumps(results | {"without": beams(build_ctcdecoder(labels)), "module": kenlm.Model.__module__}))
