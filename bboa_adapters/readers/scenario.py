"""irace's scenario files: the parameters, the instances, the budget, and the program that runs a configuration."""

from __future__ import annotations

import os
import shlex
import warnings
from pathlib import Path
from typing import Any

from bboa.errors import InvalidValue
from bboa_adapters.readers import irace, r_syntax
from bboa_adapters.readers.description import Description, Parameters, check_known
from bboa_adapters.readers.r_meaning import Meaning
from bboa_adapters.readers.r_syntax import Call, Constant, Name, Tree
from bboa_adapters.readers.text_file import MOST_COLUMNS, TYPOGRAPHY, Place, TextFile, as_number

COMMAND_LINE = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
TEXTS = {
    "parameterFile": "./parameters.txt",
    "forbiddenFile": "",
    "configurationsFile": "",
    "execDir": "./",
    "trainInstancesDir": "",
    "trainInstancesFile": "",
    "testInstancesDir": "",
    "testInstancesFile": "",
    "targetRunner": "./target-runner",
    "targetRunnerLauncher": "",
    "targetRunnerLauncherArgs": "{targetRunner} {targetRunnerArgs}",
    "targetCmdline": COMMAND_LINE,
}
WHOLE_NUMBERS = {
    "digits": irace.DIGITS,
    "seed": None,
    "deterministic": 0,
    "maxExperiments": 0,
    "minExperiments": 0,
    "parallel": 0,
    "targetRunnerRetries": 0,
    "capping": None,
    "boundDigits": 0,
}
NUMBERS = {"maxTime": 0, "minMeasurableTime": 0.01, "targetRunnerTimeout": 0, "boundMax": 0, "boundPar": 1}
LISTS = {"instances": None, "testInstances": None}
DEFAULTS: dict[str, Any] = TEXTS | WHOLE_NUMBERS | NUMBERS | LISTS
# These steer irace's own search and its log. The tuning task is the same without them.
UNUSED = """
    blockSize boundAsTimeout boundType budgetEstimation cappingAfterFirstTest cappingType confidence debugLevel eachTest
    elitist elitistLimit elitistNewInstances firstTest loadBalancing logFile minNbSurvival mpi mu nbConfigurations
    nbExperimentsPerIteration nbIterations postselection quiet recoveryFile sampleInstances scenarioFile softRestart
    softRestartThreshold targetRunnerData testIterationElites testNbElites testType
""".split()  # noqa: SIM905
# Without these the task would be another one. Each has its remedy.
REFUSED = {
    "targetEvaluator": "Let the target runner print the cost.",
    "batchmode": "Let the target runner wait for its job, or start `bboa run --count N` in each job.",
    "targetRunnerParallel": "Use parallel = N.",
    "repairConfiguration": "Forbid what it repairs, under [forbidden].",
    "aclib": "Give `bboa run` the wrapper's command after --, and read its output with --json.",
    "parameters": "Put them into a parameterFile.",
    "initConfigurations": "Put them into a configurationsFile.",
    "forbiddenExps": "Put them into the parameter file, under [forbidden].",
}
UNKNOWN = "Begin a name of your own with a dot. Of a scenario for SMAC, give only the .pcs file."


class Scenario:
    """The settings by irace's names, with its defaults. A path counts from the scenario's folder.

    Attributes:
        unused: The settings that were given, and have no effect in bboa.
    """

    def __init__(self, file: TextFile) -> None:
        self.place, self._folder = file.place, Path(file.place.file).parent
        self._given: dict[str, Any] = {}
        self._places: dict[str, Place] = {}
        self.unused: list[str] = []
        parser = r_syntax.Parser(file.text.translate(TYPOGRAPHY))
        name: str | None = ""
        while name is not None:
            name = ""
            try:
                if name := parser.assigned():
                    self._read_setting(name, parser)
            except InvalidValue as error:
                place = self._places.get(name or "", Place(file.place.file, parser.line))
                raise place.error(f"{name:.80}: {error}" if name else error) from None
        if self["capping"] and not self["boundMax"]:
            raise self.place_of("capping").error("capping needs the longest time of a run. Give that as boundMax.")

    def __getitem__(self, name: str) -> Any:
        return self._given.get(name, DEFAULTS[name])

    def place_of(self, name: str) -> Place:
        return self._places.get(name, self.place)

    def path(self, name: str) -> Path:
        return self._folder / os.path.expanduser(self[name])

    @property
    def is_capped(self) -> bool:
        return bool(self["maxTime"] and self["boundMax"] if self["capping"] is None else self["capping"])

    def warn_of_unused(self) -> None:
        if self.unused:
            warnings.warn(
                f"{self.place}: bboa has its own search and log, so it does not use {', '.join(self.unused)}.",
                stacklevel=1,
            )

    def parameters(self) -> Parameters:
        forbidden = self._file("forbiddenFile") if self["forbiddenFile"] else None
        parameters = irace.read_parameters(self._file("parameterFile"), self["digits"], forbidden)
        if self["configurationsFile"]:
            irace.read_configurations(self._file("configurationsFile"), parameters)
        return parameters

    def instances(self, use: str) -> list[str]:
        """Those to "train" or to "test" on. They do not hold the scenario's own path, so its folder can move."""
        listed = self["instances" if use == "train" else "testInstances"]
        folder = self._instance_folder(use)
        if listed is None and self[f"{use}InstancesFile"]:
            lines = self._file(f"{use}InstancesFile").lines(as_typed=True)
            entries = filter(None, (line.partition("#")[0].strip() for _, line in lines))
            listed = [f"{folder}/{entry}" if folder else entry for entry in entries]
        elif listed is None and folder:
            listed = [f"{folder}/{path}" for path in _files_in(self._folder / folder)]
        if not listed and (use == "train" or listed is not None):
            place = self._places.get(f"{use}InstancesFile", self.place_of(f"{use}InstancesDir"))
            where = f" in {self._folder / folder}" * bool(folder)
            raise place.error(f"There are no instances{where}. Check {use}InstancesDir and {use}InstancesFile.")
        distinct = list(dict.fromkeys(listed or ()))
        if len(distinct) < len(listed or ()):
            warnings.warn(f"{self.place}: an instance that is listed several times counts once.", stacklevel=1)
        return distinct

    def arguments_of(self, instance: str) -> list[str]:
        """An instance as the target runner gets it: with its whole path, and then any arguments of its own."""
        folders = filter(None, map(self._instance_folder, ("train", "test")))
        folder = max((own for own in folders if instance.startswith(f"{own}/")), key=len, default=None)
        if folder is None:
            return [instance] if os.path.exists(self.path("execDir") / instance) else shell_words(instance)
        root, entry = os.path.abspath(self._folder / folder), instance[len(folder) + 1 :]
        first, *rest = [entry] if os.path.exists(f"{root}/{entry}") else shell_words(entry)
        return [f"{root}/{first}", *rest]

    def _instance_folder(self, use: str) -> str:
        given = self[f"{use}InstancesDir"]
        if use == "train" and "trainInstancesDir" not in self._places and (self._folder / "Instances").is_dir():
            given = "Instances"  # the default of irace 3
        return given and os.path.normpath(os.path.expanduser(given))

    def _file(self, name: str) -> TextFile:
        if not os.path.isfile(self.path(name)):
            raise self.place_of(name).error(f"{name}: There is no file {self.path(name)}. Check the path.")
        return TextFile(self.path(name))

    def _read_setting(self, name: str, parser: r_syntax.Parser) -> None:
        self._places[name] = Place(self.place.file, parser.line)
        is_own = name.startswith(".")  # irace leaves such names to the user
        if not is_own:
            check_known(name, [*DEFAULTS, *UNUSED, *REFUSED], "setting of an irace scenario", UNKNOWN)
        try:
            value = self._value(parser.expression())
            parser.end()
        except InvalidValue:
            if name not in REFUSED:
                raise
            value = True
        if name in REFUSED:
            if value not in (None, "", 0, "0"):
                raise InvalidValue(f"bboa does not support this setting. {REFUSED[name]}")
        elif name in UNUSED:
            self.unused.append(name)
        elif value is None or (value == "" and name not in TEXTS):
            self._given.pop(name, None)
        else:
            self._given[name] = value if is_own else _checked(name, value)

    def _value(self, tree: Tree) -> Any:
        match tree:
            case Constant(value):
                return value
            case Name(name) if name in self._given:
                return self._given[name]
            case Name("T" | "F" as name):
                return name == "T"
            case Name(name):
                raise InvalidValue(f"{name:.80} has no value. Put quotation marks round a text.")
            case Call("c" | "paste0" | "file.path" as function, arguments):
                items = self._items(arguments, are_lists=function == "c")
                return items if function == "c" else ("/" * (function == "file.path")).join(map(str, items))
            case Call(":", (Constant(int(first)), Constant(int(last)))) if 0 <= last - first < MOST_COLUMNS:
                return list(range(first, last + 1))
            case Call(sign, arguments) if not sign[0].isalpha() or sign in ("min", "max", "round", "as.integer"):
                constants = tuple(map(Constant, self._items(arguments, are_lists=False)))
                return Meaning(Description(self.place).variable).amount(Call(sign, constants, 1)).low
        raise InvalidValue(f"bboa runs no R code, so it cannot call {tree.function:.80}. Write the value itself.")

    def _items(self, arguments: tuple[Tree, ...], *, are_lists: bool) -> list[Any]:
        items, length = [], 0
        for value in map(self._value, arguments):
            length += len(str(value))
            if length > 10 * MOST_COLUMNS or (isinstance(value, list) and not are_lists):
                raise InvalidValue("bboa cannot build this list. Write its values into a file, one on each line.")
            items += value if isinstance(value, list) else [value]
        return items


def _checked(name: str, value: Any) -> Any:
    if name in LISTS:
        return list(map(str, value if isinstance(value, list) else [value]))
    if name in TEXTS:
        if not isinstance(value, str):
            raise InvalidValue("This must be a text. Put it in quotation marks.")
        return value
    number = as_number(value) if isinstance(value, str) else value
    least, most = {"digits": (1, irace.MOST_DIGITS), "boundPar": (1, 1e300)}.get(name, (0, 1e300))
    is_whole = name in WHOLE_NUMBERS
    if not (isinstance(number, int | float) and least <= number <= most) or (is_whole and number % 1):
        limits = f"from {least} to {most}" if name == "digits" else f"of at least {least}"
        raise InvalidValue(f"{value!r:.80} cannot be used. Give a {'whole ' * is_whole}number {limits}.")
    return int(number) if is_whole else number


def _files_in(folder: Path) -> list[str]:
    """Those in its subfolders too, but no hidden ones."""
    found = []
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [Path(parent, name).relative_to(folder).as_posix() for name in files if not name.startswith(".")]
    return sorted(found)


def shell_words(text: str) -> list[str]:
    """The arguments that a shell would make of a text, with nothing expanded."""
    try:
        return shlex.split(text)
    except ValueError:  # a lone quotation mark
        return text.split()
