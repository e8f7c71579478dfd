"""Slow, plain versions of the package's algorithms, over dictionaries, and small models to try them on."""

import math
import random
from collections import Counter, defaultdict

from hypothesis import strategies as st

GO_STOP = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.2
-0.6\t</s>
-0.4\tgo\t-0.1
-0.5\tstop\t-0.3

\\2-grams:
-0.2\t<s> go
-0.3\tgo stop

\\end\\
"""

sentences = st.lists(st.sampled_from("abc"), max_size=7)
texts = st.lists(st.lists(st.sampled_from("abcd"), min_size=1, max_size=6), min_size=1, max_size=12)


@st.composite
def tables(draw):
    """N-gram -> (log10 probability, back-off weight), with any prefixes and suffixes missing, and not normalised."""
    rng, order = random.Random(draw(st.integers(0, 10**6))), draw(st.integers(1, 5))
    ngrams = [("<s>",), ("</s>",), ("a",), ("b",), ("c",)]
    for _ in range(rng.randrange(40) if order > 1 else 0):
        middle = rng.choices("abc", k=rng.randrange(order - 1))
        ngrams.append((rng.choice(["<s>", *"abc"]), *middle, rng.choice(["</s>", *"abc"])))
    longest = max(map(len, ngrams))
    rng.shuffle(ngrams)
    return {
        ngram: (-rng.randrange(1, 24) / 8, rng.choice([0, rng.randrange(-8, 3) / 8]) if len(ngram) < longest else 0)
        for ngram in ngrams
    }


def arpa_text(table):
    orders = range(1, max(map(len, table)) + 1)
    lines = ["\\data\\", *(f"ngram {n}={sum(len(ngram) == n for ngram in table)}" for n in orders)]
    for n in orders:
        lines += [f"\\{n}-grams:", *(f"{p} {' '.join(g)} {b}" for g, (p, b) in table.items() if len(g) == n)]
    return "\n".join([*lines, "\\end\\", ""])


def parse(text):
    """The table of an ARPA file with tabs between its columns."""
    rows = [line.split("\t") for line in text.splitlines() if "\t" in line]
    return {tuple(row[1].split()): (float(row[0]), float(row[2]) if row[2:] else 0.0) for row in rows}


def log_prob(table, ngram):
    if ngram in table:
        return table[ngram][0]
    return table.get(ngram[:-1], (0, 0))[1] + log_prob(table, ngram[1:])


def score(table, words):
    tokens = ("<s>", *words, "</s>")
    return sum(log_prob(table, tokens[: end + 1]) for end in range(1, len(tokens)))


def totals(table):
    """The sum of the probabilities of all words, after each history in the table."""
    words = [ngram for ngram in table if len(ngram) == 1 and ngram != ("<s>",)]
    histories = {(), *(ngram[:-1] for ngram in table)}
    return [sum(10 ** log_prob(table, history + word) for word in words) for history in histories]


def kneser_ney(text, order):
    """N-gram -> log10 probability, by Chen and Goodman's equations."""
    seen = Counter()
    for words in text:
        tokens = ("<s>", *words, "</s>")
        seen.update(tokens[i : i + n] for n in range(1, order + 1) for i in range(len(tokens) - n + 1))
    del seen["<s>",]
    contexts = Counter(ngram[1:] for ngram in seen)
    counts = {g: seen[g] if len(g) == order or g[0] == "<s>" else contexts[g] for g in seen} | {("<unk>",): 0}
    probabilities = {(): 1 / sum(len(ngram) == 1 for ngram in counts)}
    for n in range(1, order + 1):
        level = {ngram: count for ngram, count in counts.items() if len(ngram) == n}
        t, discounts = Counter(level.values()), [0, 0.5, 1, 1.5]
        if t[1] and t[2] and t[3]:
            estimated = [k - (k + 1) * t[1] / (t[1] + 2 * t[2]) * t[k + 1] / t[k] for k in (1, 2, 3)]
            discounts = [0, *estimated] if min(estimated) > 0 else discounts
        total, freed = Counter(), Counter()
        for ngram, count in level.items():
            total[ngram[:-1]] += count
            freed[ngram[:-1]] += discounts[min(count, 3)]
        for ngram, count in level.items():
            mass = count - discounts[min(count, 3)] + freed[ngram[:-1]] * probabilities[ngram[1:]]
            probabilities[ngram] = mass / total[ngram[:-1]]
    return {ngram: math.log10(p) for ngram, p in probabilities.items() if ngram}


def walk(acceptor, words, exact):
    """The log10 weight of the best path. If `exact`, a path backs off only where it has no other way on."""
    arcs = defaultdict(dict)
    for source, target, label, cost in zip(
        acceptor.sources, acceptor.targets, acceptor.labels, acceptor.costs, strict=True
    ):
        arcs[source][acceptor.words[label - 1] if label else None] = target, float(cost)

    def best(state, rest):
        ways = []
        if not rest and math.isfinite(acceptor.final_costs[state]):
            ways.append(float(acceptor.final_costs[state]))
        if rest and rest[0] in arcs[state]:
            target, cost = arcs[state][rest[0]]
            ways.append(cost + best(target, rest[1:]))
        if None in arcs[state] and not (exact and ways):
            target, cost = arcs[state][None]
            ways.append(cost + best(target, rest))
        return min(ways, default=math.inf)

    return -best(acceptor.start, words) / math.log(10)


def zipf_text(size, seed=0):
    """Sentences with enough rare and common n-grams that every discount can be estimated."""
    rng, words = random.Random(seed), [f"w{rank}" for rank in range(400)]
    weights = [(1 + rank) ** -1.3 for rank in range(400)]
    return [rng.choices(words, weights, k=rng.randint(1, 12)) for _ in range(size)]
