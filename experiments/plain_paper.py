"""The published recipe as plain PyTorch loops, one network at a time. It is the yardstick of `benchmark_speed.py`."""

import copy
import itertools
import time
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

GRID = [(i / 10, j / 10, (10 - i - j) / 10) for i in range(1, 9) for j in range(1, 10 - i)]
CODE = 7


def perceptron(*widths: int) -> nn.Module:
    layers = [layer for pair in itertools.pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def fit(model: nn.Module, loss: Callable[[Tensor], Tensor], train: Tensor, validate: Tensor) -> None:
    optimizer = torch.optim.Adam(model.parameters(), 1e-3, weight_decay=1e-3)
    schedule = torch.optim.lr_scheduler.StepLR(optimizer, 30, 0.5)
    best, best_epoch, kept = torch.inf, 0, model.state_dict()
    for epoch in range(300):
        for rows in train[torch.randperm(len(train))].split(64):
            optimizer.zero_grad()
            loss(rows).backward()
            optimizer.step()
        schedule.step()
        with torch.no_grad():
            now = float(loss(validate))
        if now < best:
            best, best_epoch, kept = now, epoch, copy.deepcopy(model.state_dict())
        if epoch - best_epoch >= 20:
            break
    model.load_state_dict(kept)


def predict(inputs: Tensor, target: Tensor, rows: Tensor, loss: Callable[..., Tensor] = functional.mse_loss) -> Tensor:
    model, held = perceptron(inputs.shape[1], 64, 64, 1), len(rows) // 5
    fit(model, lambda batch: loss(model(inputs[batch])[:, 0], target[batch]), rows[held:], rows[:held])
    return model(inputs)[:, 0].detach()


def codes(x: Tensor, a: Tensor, m: Tensor, weights: tuple[float, ...], train: Tensor, validate: Tensor) -> Tensor:
    encoders = [perceptron(block.shape[1], 300, 200, CODE) for block in (x, m)]
    decoders = [perceptron(CODE, 200, 300, block.shape[1]) for block in (x, m)]
    cross = perceptron(CODE + 1, 50, CODE)

    def loss(rows: Tensor) -> Tensor:
        u, v = encoders[0](x[rows]), encoders[1](m[rows])
        gaps = x[rows] - decoders[0](u), m[rows] - decoders[1](v), v - cross(torch.cat([a[rows, None], u], 1))
        return sum(weight * gap.square().sum(1).mean() for weight, gap in zip(weights, gaps, strict=True))

    fit(nn.ModuleList([*encoders, *decoders, cross]), loss, train, validate)
    return torch.cat([encoders[0](x), encoders[1](m)], 1).detach()


def seconds_for_a_fit(x: Tensor, a: Tensor, m: Tensor, y: Tensor, points: int) -> float:
    """Time `points` of the grid on one pair of quarters and one fold's nuisances, and extend that to a whole fit."""
    x, m, y = ((values - values.mean(0)) / values.std(0) for values in (x, m, y))
    train, validate, nuisance, _ = torch.randperm(len(a)).chunk(4)
    started = time.perf_counter()
    for position in torch.linspace(0, len(GRID) - 1, points + 2)[1:-1].int():
        both = codes(x, a, m, GRID[position], train, validate)
        predict(both, y, train[a[train] == 1])
    searched = time.perf_counter()
    before, treated, controls = both[:, :CODE], nuisance[a[nuisance] == 1], nuisance[a[nuisance] == 0]
    for inputs in (before, both):
        predict(inputs, a, nuisance, functional.binary_cross_entropy_with_logits)
    predict(before, predict(both, y, treated), controls)
    for arm in (treated, controls):
        predict(before, y, arm)
    return 2 * len(GRID) * (searched - started) / points + 4 * (time.perf_counter() - searched)
