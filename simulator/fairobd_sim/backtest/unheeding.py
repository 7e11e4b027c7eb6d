"""The settings against which the price of a health goal is measured."""

from fairobd.config.settings import Settings

ABOUT_FIXED_DUALS = (
    'The run with no regard for health also has learning_rate and initial_dual at "auto", since '
    "other values would still steer it by health."
)
_AUTOMATIC = {"learning_rate": "auto", "initial_dual": "auto"}


def with_no_regard_for_health(settings: Settings) -> Settings:
    return settings.changed(cost={"fairness": 0}, promise={"leeway": None}, policy=_AUTOMATIC)


def has_fixed_duals(settings: Settings) -> bool:
    """Whether the fairness prices can stay above zero with no weight on fairness."""
    return any(getattr(settings.policy, key) != value for key, value in _AUTOMATIC.items())
