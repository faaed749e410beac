"""Products with a standardised block that is never held whole unless it is small."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from mediencoder.cohort.matrix.block import Block

CACHED_CELLS = 2**25
SLAB_CELLS = 2**19
FAR_FROM_ZERO = 30
"""With a mean of more SDs than this, a column would lose digits in a product before it is centred."""
T = TypeVar("T")


class Standardised:
    """A block with standardised columns (Z), read in slabs that fit the processor's cache.

    Slabs are shared out among threads and their results combined in order, so rounding doesn't depend on `threads`.
    """

    def __init__(self, block: Block, threads: int = 1) -> None:
        self.block, self.threads = block, threads
        self.shape = n, width = block.shape
        step = max(SLAB_CELLS // n, 256)
        self.spans = [slice(start, min(start + step, width)) for start in range(0, width, step)]
        self.centre, self.spread = np.zeros(width, np.float32), np.ones(width)
        self._cache: dict[int, np.ndarray] = {}
        list(self._each(self._measure))

    def _measure(self, span: slice) -> None:
        values = self.block.columns(span)
        self.centre[span] = values.mean(0, dtype=np.float64)
        values = values - self.centre[span]
        spread = np.sqrt(np.einsum("ij,ij->j", values, values, dtype=np.float64) / len(values))
        # A resample can make a column constant.
        self.spread[span] = np.where(np.ptp(values, axis=0) > 0, spread, 1)
        if self.shape[0] * self.shape[1] <= CACHED_CELLS:
            self._cache[span.start] = values / self.spread[span].astype(np.float32)

    def _each(self, work: Callable[[slice], T]) -> Iterator[T]:
        if self.threads == 1 or len(self.spans) == 1:
            yield from map(work, self.spans)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            for start in range(0, len(self.spans), 64):
                yield from pool.map(work, self.spans[start : start + 64])

    def columns(self, index: slice | np.ndarray) -> np.ndarray:
        """Those columns with mean 0 and variance 1, as a new array."""
        values = self.block.columns(index) - self.centre[index]
        values /= self.spread[index].astype(np.float32)
        return values

    def map(self, work: Callable[[np.ndarray, slice], T]) -> Iterator[T]:
        """`work(standardised slab, its span)` for each slab, in order. It must not write to the slab."""
        return self._each(lambda span: work(self._slab(span), span))

    def _slab(self, span: slice) -> np.ndarray:
        return self._cache[span.start] if self._cache else self.columns(span)

    def _factored(self, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """A slab as values·scale, but for its centre. Products with the stored values save two passes and a copy."""
        scale = (1 / self.spread[span, None]).astype(np.float32)
        if self._cache or (np.abs(self.centre[span]) > FAR_FROM_ZERO * self.spread[span]).any():
            return self._slab(span), np.ones_like(scale)
        return self.block.columns(span), scale

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        """Zᵀ·rows, for `rows` of shape (n, k)."""
        rows, result = _centred(rows), np.empty((self.shape[1], rows.shape[1]), np.float32)

        def part(span: slice) -> None:
            values, scale = self._factored(span)
            result[span] = values.T @ rows * scale

        list(self._each(part))
        return result

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        """Z·coefficients, for `coefficients` of shape (width, k)."""

        def part(span: slice) -> np.ndarray:
            values, scale = self._factored(span)
            return values @ (coefficients[span].astype(np.float32) * scale)

        return self._centred_sum(part, coefficients.shape[1])

    def gram_times(self, rows: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Z·diag(gain²)·Zᵀ·rows, in one pass."""
        rows, squared = _centred(rows), np.square(gain, dtype=np.float32)[:, None]

        def part(span: slice) -> np.ndarray:
            values, scale = self._factored(span)
            return values @ (values.T @ rows * (squared[span] * scale**2))

        return self._centred_sum(part, rows.shape[1])

    def _centred_sum(self, part: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
        """Centring a combination of columns is the same as combining centred columns."""
        total = np.zeros((self.shape[0], count))
        for values in self._each(part):
            total += values
        total -= total.mean(0)
        return total


def _centred(rows: np.ndarray) -> np.ndarray:
    """As float32. A centred vector has the same product with a column whether or not that is centred."""
    return np.subtract(rows, rows.mean(0, dtype=float), out=np.empty(rows.shape, np.float32))
