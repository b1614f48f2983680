"""The equations again in plain batched NumPy, sharing no code with the compiled step.

States are (10, games), so that every operation runs over contiguous memory.
"""

import numpy as np

SOURCES = [f"x{j}" for j in range(1, 11)] + ["S", "C"]
DRIVERS = {
    "reference": "+S +x10 -x8 +x5 -C, +x1 +x5 -x8 -C, +x6 +x7 +x4, +x9 +x6 -x1, +x1 +x10 -x8,"
    "+x3 +x7 -x1 +x8, +x2 +x6 -x5",
    "gated": "-x6 -x4 -x8 +S -x3 -x7 -C, +x1 +x5 -x8 -C, +x6 +x7 +x4, +x9 +x8 -S,"
    "-x8 +S +x10 -x9 -C, -x8 +S -x4 +x2, +x6 +x2 -x10",
}


class Oracle:
    def __init__(self, task, parameters=None):
        self.task, self.p = task, parameters or task.parameters
        self.matrix, self.offset = np.zeros((7, 12)), np.zeros((7, 1))
        for i, row in enumerate(DRIVERS[self.p.dynamics].split(",")):
            for word, weight in zip(row.split(), self.p.weights[i], strict=True):
                self.matrix[i, SOURCES.index(word[1:])] = weight if word[0] == "+" else -weight
                self.offset[i] += weight * (word[0] == "-")
        self.rates, self.eta = np.array(self.p.rates)[:, None], np.array(self.p.eta)[:, None]

    def psi(self, z):
        return 1 / (1 + np.exp(np.minimum(-self.p.kappa * (z - self.p.zeta), 700)))

    def f(self, x, d, held=None):
        if self.task.signals == "state":
            held = self.psi(np.stack([(1 - x[7] + x[9]) / 2, 1 - x[9]]))
        psi = np.concatenate([self.psi(x), self.psi(d[3:]) if held is None else held])
        t = self.matrix @ psi + self.offset
        s, u, risk = x[:3], t[:3], x[4]
        goal = self.eta * (risk * (1 - (1 - s) * (1 - u)) + (1 - risk) * u * s) + (1 - self.eta) * u
        gap = t[3:] - x[3:7]
        if self.p.dynamics == "gated":
            gap *= [1 - psi[0], psi[0] * (1 - psi[5]) * (1 - psi[1]), psi[0] * psi[2], psi[2]]
        social = self.rates[:3] * (goal - s), self.rates[3:] * gap
        return np.concatenate([*social, self.task.gamma * (d[:3] - x[7:])])

    def step(self, x, u, d, inflow=0.0):
        task, b = self.task, self.task.gains
        u = np.clip(u, 0, task.max_effort)
        push = np.zeros_like(x) + inflow
        push[[0, 9, 7, 8]] += [-b.fear * u[0], -b.fake_news * u[0], b.power * u[1], b.ems * u[2]]
        held = self.psi(d[3:])
        for _ in range(task.substeps):
            x = x + task.dt / task.substeps * (self.f(x, d, held) + push)
        x[[0, 7, 8, 9]] = np.clip(x[[0, 7, 8, 9]], 0, 1)
        return x

    def costs(self, x, u):
        q, fear = self.task.cost_weights, x[0] ** 2
        state = [
            q.comm_fear * fear + q.comm_fake_news * x[9] ** 2,
            q.power_fear * fear + q.power_power * (1 - x[7]) ** 2,
            q.ems_fear * fear + q.ems_health * (1 - x[3]) ** 2 + q.ems_ems * (1 - x[8]) ** 2,
        ]
        effort = np.array(self.task.effort_weights) @ np.clip(u, 0, self.task.max_effort) ** 2
        return (state + effort) * self.task.dt
