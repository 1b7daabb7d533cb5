"""classify.py FILE: learns from lines of `ham` or `spam`, a tab and a text, and then labels each row that it is given.

The features are hashed term frequencies, and the model is a logistic regression.
"""

import json
import math
import random
import re
import sys
import zlib
from collections import Counter

BUCKETS = 1 << 18
PASSES = 12
RATE = 1.0

Features = dict[int, float]


def features(text: str) -> Features:
    """All numbers of one length are the same term, as a telephone number seldom comes twice."""
    terms = re.findall(r"\w+|[^\w\s]", re.sub(r"\d", "0", text.lower()))
    counts = Counter(zlib.crc32(term.encode()) % BUCKETS for term in terms)
    length = math.hypot(*counts.values())
    return {BUCKETS: 1.0} | {bucket: count / length for bucket, count in counts.items()}


def probability(weights: list[float], message: Features) -> float:
    score = sum(weights[bucket] * value for bucket, value in message.items())
    return (1 + math.tanh(score / 2)) / 2


def train(path: str) -> list[float]:
    """The order is seeded, so every worker learns the same model."""
    with open(path, encoding="utf-8-sig") as file:
        labelled = [line.split("\t", 1) for line in file if line.strip()]
    examples = [(label == "spam", features(text)) for label, text in labelled]
    weights, order = [0.0] * (BUCKETS + 1), random.Random(1)
    for _ in range(PASSES):
        order.shuffle(examples)
        for is_spam, message in examples:
            step = RATE * (is_spam - probability(weights, message))
            for bucket, value in message.items():
                weights[bucket] += step * value
    return weights


if __name__ == "__main__":
    model = train(sys.argv[1])
    for row in sys.stdin:
        chance = probability(model, features(json.loads(row)["line"]))
        print(json.dumps({"label": "spam" if chance > 0.5 else "ham", "probability": chance}), flush=True)
