"""The instructions of pybids-transforms-v1, checked before any is run."""

from dataclasses import dataclass
from typing import Any

from ...errors import InputError, about, listing
from ..runs.responses import FIR, HRF_MODELS, check_response
from .fields import Fields, as_list, nearest
from .queries import Query

_NAMING: dict[str, type] = {"Output": str, "OutputPrefix": str, "OutputSuffix": str}
_EACH = {**_NAMING, "Dense": bool}  # Of an instruction that works on each input alone.
_GROUPED = {**_EACH, "GroupBy": str}
_JOINING = {"Output": str, "Dense": bool}

#: The options of each instruction, with their types.
OPTIONS: dict[str, dict[str, type]] = {
    "And": _JOINING,
    "Assign": {**_NAMING, "Target": str, "InputAttr": str, "TargetAttr": str},
    "Convolve": {**_EACH, "Model": str, "Derivative": bool, "Dispersion": bool, "FirDelays": int},
    "Copy": _EACH,
    "Delete": {},
    "Demean": _GROUPED,
    "DropNA": _NAMING,
    "Factor": {**_NAMING, "Constraint": str, "RefLevel": object, "Sep": str},
    "Filter": {**_NAMING, "Query": str, "By": str},
    "Group": {"Output": str},
    "Lag": {
        **_GROUPED,
        "Shift": float,
        "Order": int,
        "Mode": str,
        "Constant": float,
        "Difference": bool,
    },
    "Not": _EACH,
    "Or": _JOINING,
    "Orthogonalize": {**_GROUPED, "Other": str},
    "Product": _JOINING,
    "Rename": _NAMING,
    "Replace": {**_NAMING, "Replace": dict, "Attribute": str},
    "Resample": {**_NAMING, "SamplingRate": float},
    "Scale": {**_GROUPED, "Demean": bool, "Rescale": bool, "ReplaceNa": str},
    "Select": {},
    "Split": {**_EACH, "By": str},
    "Sum": {**_JOINING, "Weights": float},
    "Threshold": {**_EACH, "Threshold": float, "Binarize": bool, "Above": bool, "Signed": bool},
    "ToDense": {**_NAMING, "SamplingRate": float},
}
#: These make one variable of several.
JOINING = ("And", "Or", "Product", "Sum")

# A list is the whole value of these. Of any other option, it has a value for each input.
_LISTS = ("Output", "GroupBy", "Other", "By", "Weights", "FirDelays")
_NEEDED = {
    "Assign": "Target",
    "Filter": "Query",
    "Orthogonalize": "Other",
    "Replace": "Replace",
    "Split": "By",
    **dict.fromkeys((*JOINING, "Group"), "Output"),
}
_ATTRIBUTES = ("amplitude", "onset", "duration")
_CHOICES = {
    "Attribute": ("value", "onset", "duration"),
    "Constraint": ("none", "drop_one", "mean_zero"),
    "InputAttr": _ATTRIBUTES,
    "Mode": ("nearest", "reflect", "constant"),
    "ReplaceNa": ("before", "after"),
    "TargetAttr": _ATTRIBUTES,
}
_OF_TIME = ("Convolve", "Resample", "ToDense")
_HIGHEST_RATE_HZ = 100


@dataclass(frozen=True)
class Response:
    """What a variable is convolved with."""

    hrf_model: str
    fir_delays: tuple[int, ...] = ()

    @classmethod
    def checked(cls, hrf_model: str, fir_delays: list[Any], where: str) -> "Response":
        with about(where):
            check_response(hrf_model, fir_delays)
        return cls(hrf_model, tuple(fir_delays))


@dataclass(frozen=True)
class Instruction:
    """One step of a node's Transformations. `where` is its place in the file."""

    name: str
    inputs: list[str]
    options: dict[str, Any]
    where: str
    response: Response | None = None

    def options_for(self, place: int, n_inputs: int) -> dict[str, Any]:
        """The options of one of its inputs."""
        options = dict(self.options)
        for key, value in self.options.items():
            if isinstance(value, list) and key not in _LISTS:
                if len(value) not in (1, n_inputs):
                    raise InputError(f"{self.where} needs one {key}, or one for each input.")
                options[key] = value[place % len(value)]
        return options


def parse_instruction(content: Any, node: str, number: int, in_run: bool) -> Instruction:
    """Check and return a node's instruction. `number` counts from 1."""
    where = f"Instruction {number} of node {node!r}"
    given = content
    if isinstance(content, dict):  # The Name says which other keys are known.
        given = {key: value for key, value in content.items() if key.casefold() == "name"}
    called = Fields(given, where, ["Name"]).require("Name", str)
    name = next((key for key in OPTIONS if key.casefold() == called.casefold().rstrip("_")), None)
    if name is None:
        raise InputError(
            f"{where} is {called!r}, which pybids-transforms-v1 does not have."
            f"{nearest(called, OPTIONS)} It has {listing(OPTIONS, 30)}."
        )

    fields = Fields(content, f"{where} ({name})", ["Name", "Input", *OPTIONS[name]])
    if not fields.texts("Input"):
        fields.fail("needs Input")
    options = {
        key: _read_option(fields, key, kind)
        for key, kind in OPTIONS[name].items()
        if key in fields.values
    }
    if name in _NEEDED and _NEEDED[name] not in options:
        fields.fail(f"needs {_NEEDED[name]}")
    if name in ("Copy", "Rename") and not options.keys() & _NAMING.keys():
        fields.fail("needs Output")
    if name in (*JOINING, "Group") and len(options["Output"]) != 1:
        fields.fail("has one Output")
    if not in_run and (name in _OF_TIME or options.get("Dense")):
        fields.fail("works on times, which only a Run node has")
    if not all(0 < rate <= _HIGHEST_RATE_HZ for rate in as_list(options.get("SamplingRate", 1))):
        fields.fail(f"needs a SamplingRate above 0 and up to {_HIGHEST_RATE_HZ} Hz")
    for text in as_list(options.get("Query", [])):
        Query(text, fields.where)
    response = _read_response(fields) if name == "Convolve" else None
    return Instruction(name, fields.texts("Input"), options, fields.where, response)


def _read_option(fields: Fields, key: str, kind: type) -> Any:
    given = fields.values[key]
    if given == []:
        fields.fail(f"has an empty {key}")
    for value in as_list(given):
        fields.checked(key, value, kind)
        if value not in _CHOICES.get(key, [value]):
            fields.fail(f"has the {key} {value!r}, which must be one of {listing(_CHOICES[key])}")
    return as_list(given) if key in _LISTS else given


def _read_response(fields: Fields) -> Response:
    model = fields.choice("Model", HRF_MODELS, "spm")
    extras = [key.lower() for key in ("Derivative", "Dispersion") if fields.get(key, bool)]
    if extras == ["dispersion"] or (extras and (model == FIR or "+" in model)):
        fields.fail("can have Derivative with 'spm' or 'glover', and Dispersion only with that")
    delays = as_list(fields.values.get("FirDelays", []))
    return Response.checked(" + ".join([model, *extras]), delays, fields.where)
