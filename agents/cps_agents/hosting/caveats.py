"""What may be doubtful about a policy's figures, each with the sentence that the user reads."""

from enum import StrEnum

_POOLING = "one agent's action depends on what another observes"


class Caveat(StrEnum):
    """A finding about a policy."""

    REMEMBERS = (
        "This policy keeps something from one episode to the next, such as a hidden state or a "
        "random key, so its figures depend on what it has played before. Unless that is meant, "
        "begin each episode afresh in `reset(briefing)`, and draw from `briefing.seed`."
    )
    UNREPEATABLE = (
        "This policy does not repeat itself under one seed: it uses the clock, the system's "
        "entropy, or memory that lasts from one episode to the next and cannot be copied. So it "
        "could not be checked that its episodes and agents share nothing. Set memory on `self` in "
        "`reset(briefing)`, and draw random numbers from `briefing.seed`."
    )
    POOLS = (
        f"This policy pools observations: {_POOLING}. On this task each agent should decide alone, "
        "so these are the figures of a centralised policy. To say that you mean it, set "
        "`central = True`."
    )
    KEPT_APART = (
        f"In a loop of your own this policy pools observations: {_POOLING}, if only through batch "
        "norm in training mode. Here each agent decided alone, as the task demands, so the figures "
        "differ from that loop's. To be scored as a centralised policy, set `central = True`."
    )
    BATCH_DIFFERS = (
        "This policy's `act_batch` chooses other actions than its `act`. These figures are those "
        "of `act_batch`, so a loop of your own that calls `act` gives others."
    )
    SAME_NOISE = (
        "This policy draws the same random numbers in every episode, so its figures and their "
        "intervals speak of that one draw. Make its random key in `initial_memory(games, seed)`."
    )
    UNCOPIABLE = (
        "Copies of this policy do not play as it does, or share memory that cannot be copied: in a "
        "file, a library, a cache, or an object whose __deepcopy__ shares or changes it. So it can "
        "play only one game at a time. Set all memory on `self` in `reset(briefing)`."
    )
    NOT_FROZEN = (
        "This policy overrides `act`, and inherits a `frozen()` that drops the override. So it was "
        "measured as it plays. Give it a `frozen()` of its own, or pass frozen=False."
    )
    TRAINING_MODE = (
        "This module is in training mode, where it acts otherwise, as with batch norm or dropout. "
        "These figures are those of evaluation mode. Call module.eval(), in a loop of your own too."
    )
    UNSCALED = (
        "This model was trained on rescaled observations, as under VecNormalize, and is shown ours "
        "as they are. Write from_sb3(model, VecNormalize.load(path, env)) or, for another wrapper, "
        "a controller that repeats it and calls model.predict."
    )
    UNWRAPPED = (
        "This model's environment has a wrapper that may change observations, and from_sb3 repeats "
        "only VecNormalize and VecFrameStack. These figures are without it. Write a controller "
        "that repeats it and calls model.predict."
    )
