"""The tables and keys of a study file."""

import datetime as dt
import math
import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from evaopt.study.changes import with_changes
from evaopt.study.feeder_table import FeederTable
from evaopt.study.fields import LARGEST_NUMBER, InputFile, InputFiles, Options, TimeZone, keys_of
from evaopt.study.horizon import Horizon, local_day_hours, local_instant
from evaopt.study.invest import InvestTable
from evaopt.study.problems import InvalidStudyError
from evaopt.study.toml_text import toml_document
from evaopt.study.travel import CarModel, Group, Pattern, check_groups, groups_under

__all__ = [
    "FleetOptions",
    "FleetTable",
    "HorizonTable",
    "InputFile",
    "Options",
    "PricesTable",
    "RiskTable",
    "ScenariosTable",
    "Study",
]

FORECAST, RAW_HISTORY = "forecast", "history"
_UNFILED = "The study"  # what messages call a study that was built in Python


class FleetOptions(Options):
    charge_efficiency: float = Field(
        0.92, ge=0.01, le=1, description="Share of metered energy that reaches the battery."
    )
    discharge_efficiency: float = Field(
        0.92, ge=0.01, le=1, description="Share of battery energy that reaches the meter."
    )
    min_soc: float = Field(0.2, ge=0, le=1, description="No car is discharged below this share of its battery.")
    max_soc: float = Field(1.0, gt=0, le=1, description="No car is charged above this share of its battery.")
    wear_cost: float = Field(30.0, ge=0, description="Cost of each MWh discharged.")
    wear_counts_driving: bool = Field(
        default=False, description="Energy that is driven on wears the battery too, like that which is discharged."
    )
    site_limit_kw: float | None = Field(None, ge=0, description="Most that the fleet may draw, or export.")
    taper_soc: float | None = Field(
        default=None,
        ge=0,
        le=0.999,
        description="Above this share of its battery, a car's charging power falls in a line.",
    )
    taper_end_share: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="With `taper_soc`: the share of its power that a full car would still take.",
    )

    @model_validator(mode="after")
    def _soc_in_order(self) -> Self:
        if self.min_soc > self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) is above max_soc ({self.max_soc:g}). Lower it.")
        if self.taper_soc is None and self.taper_end_share != FleetOptions.model_fields["taper_end_share"].default:
            raise ValueError("`taper_end_share` applies only with a taper. Add `taper_soc`, or remove it.")
        return self


class FleetTable(FleetOptions):
    sessions: InputFiles = Field(
        (), exclude_if=operator.not_, description="The charging sessions: a file, or a list of files. Or give `groups`."
    )
    cars: int | None = Field(None, ge=1, le=10**7, description="How many cars the `groups` share.")
    models: dict[str, CarModel] = Field({}, exclude_if=operator.not_, description="Car models, by name.")
    groups: dict[str, Group] = Field(
        {}, exclude_if=operator.not_, description="Cars that travel alike, by name. In place of `sessions`."
    )
    patterns: dict[str, Pattern] = Field(
        {}, exclude_if=operator.not_, description="Alternative ways in which the groups may travel, by name."
    )
    max_kw: float | None = Field(None, gt=0, description="Charger power of sessions whose file or group gives none.")
    scale: float = Field(1.0, ge=0.001, le=10**9, description="Each session stands for this many cars.")

    @field_validator("sessions")
    @classmethod
    def _some_file(cls, files: tuple[InputFile, ...]) -> tuple[InputFile, ...]:
        if not files:
            raise ValueError("the list is empty. Name at least one file.")
        if len({file.source.path for file in files}) < len(files):
            raise ValueError("a file is listed twice. List it once, and use `scale` for more cars.")
        return files

    @model_validator(mode="after")
    def _logged_or_described(self) -> Self:
        described = [key for key in ("groups", "cars", "models", "patterns") if getattr(self, key)]
        if self.sessions:
            if described:
                raise ValueError(f"`{described[0]}` describes a fleet, and `sessions` logs one. Keep one of the two.")
            return self
        if not self.groups:
            raise ValueError("there are no cars. Add `sessions`, a file of them, or `cars` and [fleet.groups.NAME].")
        if self.cars is None:
            raise ValueError("the groups need a number of cars to share. Add `cars`.")
        if "" in (*self.groups, *self.patterns):
            raise ValueError("a group or pattern has an empty name. Give it one.")
        check_groups(self.groups, self.models, self.max_kw)
        for name, pattern in self.patterns.items():
            try:
                check_groups(groups_under(self.groups, pattern), self.models, self.max_kw)
            except ValueError as error:
                raise ValueError(f"patterns.{name}: {error}") from None
        return self


class HorizonTable(Options):
    start: dt.datetime = Field(
        description="Local time of the first step, such as `2023-08-15T00:00:00`. In a repeated hour, add its offset."
    )
    timezone: TimeZone = Field(description="Zone of the market's clock, such as `America/Chicago`.")
    hours: float = Field(
        24.0,
        gt=0,
        le=8784,
        description="Elapsed hours. If left out, the local day, which has 23 or 25 when the clocks change.",
    )
    step_minutes: Literal[15, 30, 60] = Field(60, description="Length of a step.")
    edges: Literal["carry", "prorate", "wrap"] | None = Field(
        None,
        description="A session that crosses an end takes its energy across, at a price (`carry`), keeps its share of "
        "the energy (`prorate`), or comes round at the other end (`wrap`, for a typical day). If left out, `carry` "
        "for drawn scenarios of whole days, and else `prorate`.",
    )

    @field_validator("start", mode="before")
    @classmethod
    def _no_epoch_seconds(cls, value: Any) -> Any:
        if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
            raise ValueError(f"{value} is not a time. Write it like 2023-08-15T00:00:00.")
        return value

    @model_validator(mode="after")
    def _on_the_clock(self) -> Self:
        problems = []
        if self.start.minute % self.step_minutes or self.start.second or self.start.microsecond:
            problems.append(
                f"start {self.start.time()} is not on a {self.step_minutes}-minute boundary. Move it to one."
            )
        if (self.hours * 60) % self.step_minutes:
            problems.append(f"hours = {self.hours:g} is not a whole number of {self.step_minutes}-minute steps.")
        try:
            local_instant(self.start, self.timezone)
        except ValueError as error:
            problems.append(f"start {error}")
        if not problems and self.edges == "carry" and not self.resolve().is_whole_days:
            problems.append(
                'edges = "carry" takes tomorrow morning to be like this one, so it needs whole days. '
                "Make hours a multiple of 24, or leave edges out."
            )
        if problems:
            raise ValueError(" Also, ".join(problems))
        return self

    @model_serializer(mode="wrap")
    def _without_unset_hours(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Written out, the default would be read back as elapsed hours."""
        return {key: value for key, value in handler(self).items() if key != "hours" or key in self.model_fields_set}

    def resolve(self) -> Horizon:
        start = local_instant(self.start, self.timezone)
        hours = self.hours if "hours" in self.model_fields_set else local_day_hours(start, self.timezone)
        step_count = math.ceil(hours * 60 / self.step_minutes)
        return Horizon(start, self.timezone, self.step_minutes, step_count, self.edges or "prorate")


class PricesTable(Options):
    files: InputFiles = Field(default=(), description="Prices and other series: a file, or a list of files.")
    location: str | None = Field(default=None, description="Zone or settlement point, for files that hold several.")
    known: tuple[str, ...] = Field(
        default=(),
        exclude_if=operator.not_,
        description="Series known in advance, such as a tariff. They are read for the horizon, never forecast.",
    )


class ScenariosTable(Options):
    tree: InputFile | None = Field(default=None, description="A file that lists the scenarios and their probabilities.")
    count: int | None = Field(default=None, ge=1, description="Draw this many scenarios instead.")
    generator: str = Field(
        default=FORECAST,
        description="How `count` draws: a `forecast` plus its past errors, raw `history`, or by a plugin's generator.",
    )
    forecast: InputFiles = Field(
        default=(),
        exclude_if=operator.not_,
        description="Your own forecast, in place of ours: columns such as `day_ahead`, or `day_ahead_q10` and others.",
    )
    holidays: str | tuple[dt.date, ...] | None = Field(
        default=None,
        description="The site's days off: a list of dates, or a country's code. If unset, the country of the log.",
    )
    fixed_prices: bool = Field(
        default=False, description="`count` draws only the cars, over the horizon's own prices or each of `tree`'s."
    )
    branches: dict[str, Annotated[int, Field(ge=1, strict=True)]] = Field(
        default={},
        exclude_if=operator.not_,
        description="Into how many nodes each node splits at a gate, such as `{ day_ahead = 3 }`. "
        "A gate that is left out gets up to 3, as far as the drawn days allow.",
    )
    reduce_to: int | None = Field(
        default=None, ge=1, description="Keep only this many scenarios. Each takes the probability of those nearest it."
    )
    held_out: int | None = Field(
        default=None,
        ge=0,
        description="On how many unseen scenarios `compare` settles its plans; 0 for none. "
        "With `count` it is 20, or 10 at `fixed_prices`, as far as history has days to spare.",
    )
    history_days: int = Field(
        default=56, ge=1, le=36500, description="History is this many days before the first gate."
    )

    @model_validator(mode="after")
    def _listed_or_drawn(self) -> Self:
        if self.tree is not None and self.count is not None and not self.fixed_prices:
            raise ValueError("give either `tree` or `count`, not both; or set `fixed_prices` to draw only the cars.")
        if self.fixed_prices and self.count is None:
            raise ValueError("`fixed_prices` applies only to drawn scenarios. Add `count`, or remove it.")
        if self.forecast and (self.count is None or self.fixed_prices or self.generator != FORECAST):
            raise ValueError("`forecast` needs `count`, with no `fixed_prices` and no other `generator`.")
        if self.generator != FORECAST and (self.count is None or (self.fixed_prices and self.generator != RAW_HISTORY)):
            raise ValueError("`generator` applies only to drawn prices. Add `count`, or remove it.")
        if self.held_out and self.count is None:
            raise ValueError("`held_out` applies only to drawn scenarios. Add `count`, or remove it.")
        if self.branches and (self.count is None or self.fixed_prices):
            raise ValueError("`branches` applies only to prices drawn by `count`. Remove it; a `tree` lists its nodes.")
        return self


class RiskTable(Options):
    alpha: float = Field(default=0.9, ge=0, lt=1, description="The tail is the worst `1 − alpha` of outcomes.")
    weight: float = Field(default=0.5, ge=0, le=1, description="For `cvar`: the tail's weight against the mean's.")
    budget: float = Field(
        default=0.0, ge=0, description="For `robust-budget`: hours in which each price may move against a position."
    )
    radius: float = Field(
        default=0.1,
        ge=0,
        description="For `distributionally-robust`: how far probability may move, as a share of the mean distance "
        "between two scenarios.",
    )
    relative_to: Literal["direct", "perfect-information"] | None = Field(
        default=None,
        description="Risk measures weigh each profit less this approach's: the gain over `direct`, or the regret.",
    )
    measures: dict[str, dict[str, Any]] = Field(
        default={}, exclude_if=operator.not_, description="The options of a plugin's risk measure, by its name."
    )
    reliability: float | None = Field(
        default=None, ge=0, le=1, description="Least probability with which each reserve bid is fully held."
    )

    @field_validator("alpha")
    @classmethod
    def _leaves_a_tail(cls, alpha: float) -> float:
        if (1 - alpha) * LARGEST_NUMBER < 1:  # CVaR divides by it
            raise ValueError(f"{alpha!r} is too near 1 to compute with. For the worst case, use the approach robust.")
        return alpha


class Study(Options):
    """A study, from `load_study` or built in Python with a dictionary for each table. Bad values raise `InputError`.

    It is frozen: `replace` makes a changed copy. The manual's page on the study file lists each table's keys.

    Attributes:
        name: The title of tables and results.
        seed: The seed of every random draw.
        currency: The label for money; if None, the markets' own.
        horizon: The steps to plan.
        fleet: The cars.
        prices: Where the markets' series come from.
        scenarios: Listed or drawn scenarios; by default there is one, the horizon itself.
        risk: What the cautious approaches guard against, and how reliable bids must be.
        feeder: The distribution feeder that the cars are on, or None.
        invest: What `evaopt.invest` needs, or None.
        constants: A number for each series that no file gives.
        markets: Each market's options, by its name.

    Example:
        >>> evaopt.load_study("demo").replace({"seed": 7}).seed
        7
    """

    name: str = Field("study", description="Title of tables and results.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of every random draw.")
    currency: str | None = Field(None, description="Label for money. If unset, the markets' own. Nothing is converted.")
    horizon: HorizonTable = Field(description="The steps to plan.")
    fleet: FleetTable = Field(description="The cars.")
    prices: PricesTable = Field(default=PricesTable(), description="Where the markets' series come from.")
    scenarios: ScenariosTable = Field(
        default=ScenariosTable(),
        description="Listed or drawn scenarios. Without this table there is one: the horizon itself.",
    )
    risk: RiskTable = Field(
        default=RiskTable(), description="What the cautious approaches guard against, and how reliable bids must be."
    )
    feeder: FeederTable | None = Field(None, description="The distribution feeder that the cars are on, if it matters.")
    invest: InvestTable | None = Field(None, description="What `evaopt invest` needs. No plan depends on it.")
    constants: dict[str, float] = Field(
        {}, description="A number for each series that no file gives, such as `reg_up_share = 0.2`."
    )
    markets: dict[str, dict[str, Any]] = Field(
        {}, description="`[markets.NAME]` switches a market on. Exactly one of them must settle energy."
    )

    _folder: Path = PrivateAttr()
    _label: str = PrivateAttr()
    _file_text: str | None = PrivateAttr()
    _toml_at_load: str = PrivateAttr()

    @model_validator(mode="wrap")
    @classmethod
    def _gather_problems(cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        try:
            return handler(data)
        except ValidationError as error:
            raise InvalidStudyError(error, cls, data, {"label": _UNFILED, **(info.context or {})}) from None

    def model_post_init(self, context: Any, /) -> None:
        context = context or {}
        self._folder = context.get("folder") or Path.cwd()
        self._label = context.get("label", _UNFILED)
        self._file_text = context.get("text")
        self._toml_at_load = self.to_toml() if self._file_text else ""

    def validated(self) -> Self:
        """Validate afresh, as pydantic checks neither a copy nor a list or dictionary that is changed in place.

        Returns:
            An equivalent study that keeps every rule, with the same folder.

        Raises:
            InputError: A key is wrong.
        """
        fresh = self.replace({})
        return self if repr(fresh) == repr(self) and fresh == self else fresh  # repr tells 2 from 2.0

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """Make a changed copy, which is validated as a study file is.

        As for a file, the markets' options are checked and the inputs are read when the study is used.

        Args:
            changes: The new value of each dotted key, such as `fleet.scale` or `prices.files[0].timezone`. A dictionary
                replaces a whole table, and None removes a key or a table. The changes are made in order, and checked
                together.

        Returns:
            The new study, with the same folder. This one stays as it is.

        Raises:
            InputError: A key is unknown, or a value is wrong.

        Example:
            >>> evaopt.load_study("demo").replace({"fleet.scale": 10, "markets.ercot": None}).fleet.scale
            10.0
        """
        keys = keys_of(with_changes(self, changes, self._label))
        fresh = self.model_validate(keys, context={"folder": self._folder, "label": self._label})
        fresh._file_text, fresh._toml_at_load = self._file_text, self._toml_at_load
        return fresh

    @property
    def folder(self) -> Path:
        """What the study's paths are relative to."""
        return self._folder

    @property
    def label(self) -> str:
        """What messages call this study: its file, if it has one."""
        return self._label

    @property
    def text(self) -> str:
        """The file's own text, unless the study was built or changed in Python."""
        toml = self.to_toml()
        return self._file_text if self._file_text and toml == self._toml_at_load else toml

    def to_toml(self) -> str:
        """Write the study out.

        Returns:
            A study file's text, with every default of the core but for `horizon.hours`.
        """
        return toml_document(self.model_dump(warnings=False))
