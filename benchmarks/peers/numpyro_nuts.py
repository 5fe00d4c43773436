"""NumPyro's NUTS on the refit's model and priors. Prints its draws and CPU seconds as JSON.

How well NUTS mixes depends on whether the fast departure and the noise are centred, so the caller
says. The counts say little of the slow departure's steps, so those never are.
"""

import json
import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if hasattr(os, "sched_setaffinity"):  # One core, with no CPU time lost to spinning threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import NUTS, init_to_value

numpyro.enable_x64()
job = json.load(sys.stdin)
counts, centre = np.array(job["counts"]), np.array(job["centre"])
length, standard = len(counts), dist.Normal().expand([len(counts)])
anywhere = dist.ImproperUniform(dist.constraints.real, (), (length,))


def departure(name, variance, life, about=None):
    """An AR(1). Given `about`, the sum of the two is what NUTS draws."""
    alpha = jnp.exp(-1 / life)
    sd = jnp.sqrt(jnp.full(length, variance * (1 - alpha**2)).at[0].set(variance))
    if about is None:
        steps = sd * numpyro.sample(name, standard)
        return jax.lax.scan(lambda z, step: (alpha * z + step,) * 2, 0.0, steps)[1]
    path = numpyro.sample("level", anywhere) - about
    numpyro.factor(name, dist.Normal(alpha * jnp.append(0.0, path[:-1]), sd).log_prob(path).sum())
    return path


def model():
    values = jnp.exp(numpyro.sample("logs", dist.Normal(centre, job["sd"])))
    white = jnp.log1p(values[0])
    slow = departure("slow", values[3], values[4])
    fast = departure("fast", values[1], values[2], slow if job["centred"] else None)
    mean = job["offset"] + slow + fast - (white + values[1] + values[3]) / 2
    if job["centred"]:
        log_rate = numpyro.sample("log_rate", dist.Normal(mean, jnp.sqrt(white)))
    else:
        log_rate = mean + jnp.sqrt(white) * numpyro.sample("noise", standard)
    numpyro.factor("counts", (counts * log_rate - jnp.exp(log_rate)).sum())


rough = np.log(counts + 0.5)
level = np.convolve(np.pad(rough, 1, "edge"), np.ones(3) / 3, "valid") - job["offset"]
start = {"logs": centre, "log_rate": rough, "level": level}
nuts = NUTS(model, init_strategy=init_to_value(values=start))
first = nuts.init(jax.random.key(0), job["warmup"], None, (), {})


def sweep(state, _):
    state = nuts.sample(state, (), {})
    return state, state.z["logs"]


def run(state):
    return jax.lax.scan(sweep, state, length=job["warmup"] + job["draws"])[1]


compiled = jax.jit(run).lower(first).compile()
started = time.process_time()
logs = np.array(compiled(first))[job["warmup"] :].T.tolist()
print(json.dumps({"seconds": time.process_time() - started, "logs": logs}))
