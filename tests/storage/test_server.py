"""Studies on a server: their URLs, passwords, rights, names and tables."""

import contextlib
import copy
import pickle
import traceback
import uuid
from pathlib import Path
from urllib.parse import quote

import pytest
from sharing import SPACE, bowl

import bboa
from bboa import Study
from bboa.formats.address import Address
from bboa_adapters.cli import main

SECRET = "s3cr3t#p@ss"


@pytest.mark.parametrize(
    ("given", "shown", "study", "secrets"),
    [
        ("postgres://host/db#a b", "postgresql://host/db#a b", "a b", {}),
        ("postgresql+psycopg://u:p%2Fw@h:1/db#x", "postgresql://u@h:1/db#x", "x", {"password": "p/w"}),
        ("postgresql://u:a#b@c?d@h/db#x#y@z/", "postgresql://u@h/db#x#y@z/", "x#y@z/", {"password": "a#b@c?d"}),
        ("postgresql:///db?password=p&host=/run#%25", "postgresql:///db?host=/run#%25", "%", {"password": "p"}),
        ("postgresql://[::1]:1,h/db?sslpassword=p#x", "postgresql://[::1]:1,h/db#x", "x", {"sslpassword": "p"}),
    ],
)
def test_an_address_hides_its_passwords(given, shown, study, secrets):
    address = Address(given)
    assert (address, address.study, address.secrets, copy.deepcopy(address).secrets) == (shown, study, secrets, secrets)
    assert (pickle.loads(pickle.dumps(address)), pickle.loads(pickle.dumps(address)).secrets) == (shown, {})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("postgresql://u:s3cr3t@h/db", "names no study"),
        ("postgresql://u:s3cr3t@h/db#a%00", "printable"),
        ("postgresql://u:s3/cr3t@h/db#x", "%2F"),
        ("postgresql://u:33/s3cr3t@h/db#x", "%2F"),
        ("postgresql://u:s3cr3t/db#x", "cannot be read"),
        (Path("postgresql://u:s3cr3t@h/db#x"), "as text"),
        ("mysql://u:s3cr3t@h/db#x", "cannot be at a mysql"),
    ],
)
def test_a_malformed_url_is_refused_and_not_repeated(given, words, capsys):
    with pytest.raises(ValueError, match=words) as caught:
        Study(given, SPACE)
    assert main(["status", str(given)]) == 2
    assert "cr3t" not in str(caught.value) + capsys.readouterr().err


@pytest.fixture
def user(server):
    """The name of a user with a password, and of that user's new database."""
    name = "u" + uuid.uuid4().hex
    server.sql(f"CREATE ROLE {name} LOGIN PASSWORD '{SECRET}'")
    server.sql(f"CREATE DATABASE {name} OWNER {name}")
    return name


@pytest.mark.slow
def test_a_password_comes_in_the_usual_ways_and_shows_nowhere(server, user, monkeypatch, capsys):
    bare, whole = (server.url(user, login) + "#ward" for login in (user, f"{user}:{SECRET}"))
    with pytest.raises(ZeroDivisionError) as stopped:
        bboa.minimize(lambda x: bowl(x) / (Study(whole).nfev < 6), SPACE, maxfev=9, study=whole)
    study = Study(whole)
    later = Study(whole + "2", SPACE, earlier=[whole])
    later.copy("copy.db"), later.save("saved.json")
    assert copy.deepcopy(study).nfev == Study(study.path).nfev == 6
    for code, words in [
        (0, ["init", whole + "3", "--var", "a=0..9", f"--earlier={whole}"]),
        (0, ["change", whole + "3", "--earlier", whole]),
        (0, ["run", whole + "3", "--budget", "1", "--", "sh", "-c", "echo {a} {dir} >&2; echo 1"]),
        (0, ["status", whole + "3", "--json"]),
        (0, ["export", whole, "-o", "export.csv"]),
        (0, ["copy", whole + "3", "third.db"]),
        (2, ["copy", "third.db", whole]),
        (2, ["status", whole, whole]),
        (2, ["status", whole + "4"]),
    ]:
        assert main(words) == code, capsys.readouterr()
    assert Path("ward3.runs/1").is_dir()
    monkeypatch.setattr("bboa.views.page.image", lambda figure, description: "<img>")
    assert main(["report", whole + "3", "-o", "report.html"]) == 0
    shown = [repr(study), study.path, *capsys.readouterr(), later.ledger.contents(), stopped.value.__notes__]
    stored = [pickle.dumps(each) for each in (study, later.result(), stopped.value)]
    stored += [file.read_bytes() for file in Path().rglob("*") if file.is_file()]
    assert "s3cr3t" not in str([shown, stored])

    with pytest.raises(OSError, match=r"no password supplied.*pgpass"):
        pickle.loads(stored[0])
    assert Study(bare.replace("#", f"&password={quote(SECRET)}#")).nfev == 6
    monkeypatch.setenv("PGPASSWORD", SECRET)
    assert pickle.loads(stored[0]).nfev == 6
    monkeypatch.delenv("PGPASSWORD")
    Path("pgpass").write_text(f"*:*:*:{user}:{SECRET}\n")
    Path("pgpass").chmod(0o600)
    assert Study(bare).nfev == 6


def refusal(url, *arguments):
    with pytest.raises(bboa.BBOAError) as caught:
        Study(url, *arguments).ask()
    assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.slow
def test_each_mistake_gets_one_clear_error(server, user, tmp_path):
    login = f"{user}:{SECRET}"
    assert "Check the host" in refusal(server.url(user, login, tmp_path) + "#a")
    assert "password authentication failed" in refusal(server.url(user, login + "!") + "#a")
    assert "createdb" in refusal(server.url("typo", login) + "#a")
    assert "invalid URI query parameter" in refusal(server.url(user, login) + "&colour=red#a")
    assert "That database has none" in refusal(server.url(user, login) + "#a")
    server.sql("REVOKE CREATE ON SCHEMA public FROM PUBLIC; ALTER SCHEMA public OWNER TO CURRENT_USER", user)
    assert "administrator" in refusal(server.url(user, login) + "#a", SPACE)
    Study(server.url(user) + "#ward", SPACE).tell({"a": 1, "b": 2, "c": 3, "rule": "fifo"}, 1.0)
    assert "permission denied" in refusal(server.url(user, login) + "#ward")

    server.sql(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {user}", user)
    assert Study(server.url(user, login) + "#ward", SPACE).nfev == 1
    assert "permission denied" in refusal(server.url(user, login) + "#ward")
    assert "That database has 'ward'" in refusal(server.url(user, login) + "#wart")
    server.sql(f"GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {user}", user)
    assert bboa.minimize(bowl, SPACE, maxfev=2, study=server.url(user, login) + "#another").nfev == 2

    study = Study(server.url(user) + "#ward")
    server.sql("UPDATE bboa_format SET version = version + 1", user)
    assert "Upgrade bboa" in refusal(server.url(user) + "#new", SPACE)
    with pytest.raises(ValueError, match="Upgrade bboa"):
        study.ask()


def test_one_database_holds_many_studies_whatever_their_names(server, url):
    names = ["'; DROP TABLE bboa_studies; --", '"%s {0} \\', "../é#?", "A", "a"]
    for value, name in enumerate(names):
        study = Study(url + quote(name), {name: (0, 9)})
        study.tell({name: value}, value, notes={name: name})
        study.ledger.remark(name, name)
    studies = [Study(url + quote(name)) for name in names]
    for value, (name, study) in enumerate(zip(names, studies, strict=True)):
        (told,) = study.result().history
        assert (told.x, told.notes, study.ledger.remarks()) == ({name: value}, {name: name}, {name: name})
    stems = {study.ledger.store.stem for study in studies}
    assert len(stems) == 5 and all(Path(stem).name == stem for stem in stems)


def test_a_study_that_is_deleted_is_missed_and_frees_its_name(server, url):
    study = Study(url, SPACE)
    study.ask()
    server.sql(f"DELETE FROM bboa_studies WHERE name = '{study.path.study}'")
    with pytest.raises(OSError, match="no study at"):
        study.ask()
    Study(url, [(0, 9)])
    with pytest.raises(ValueError, match="replaced by another study"):
        study.ask()


@pytest.mark.slow
def test_workers_may_all_create_the_first_study_of_a_database(server, user, spawn):
    url = server.url(user) + "#first"
    processes = [spawn(lambda: bboa.minimize(bowl, SPACE, maxfev=6, study=url)) for _ in range(4)]
    assert [process.join() or process.exitcode for process in processes] == [0] * 4
    assert Study(url).nfev == 6


@pytest.mark.slow
def test_the_benchmark_runs_beside_optuna(server, monkeypatch, tmp_path):
    pytest.importorskip("optuna")
    from bboa_experiments import shared_study

    monkeypatch.setattr(shared_study, "local_server", lambda: contextlib.nullcontext(server))
    said = shared_study.measure_shared_study(out=tmp_path, workers=2, budget=8, seeds=1, tools=["bboa", "tpe"])
    own, peer = ([cell.strip() for cell in line.split("|")[1:-1]] for line in said.strip().splitlines()[-2:])
    assert (own[0], own[-2], peer[0]) == ("bboa", "0", "Optuna, TPE")
    assert float(peer[2]) == pytest.approx(float(own[1]) / float(peer[1]), rel=0.02)


@pytest.mark.slow
def test_no_adapter_keeps_the_password_of_an_earlier_study(server, user):
    optuna, skopt = pytest.importorskip("optuna"), pytest.importorskip("skopt")
    from sklearn.base import clone
    from sklearn.dummy import DummyRegressor

    from bboa_adapters import BBOASampler, BBOASearchCV, Optimizer

    whole = server.url(user, f"{user}:{SECRET}") + "#ward"
    bboa.minimize(lambda x: x["a"], {"a": (0, 9)}, maxfev=3, study=whole)
    study = optuna.create_study(sampler=BBOASampler(earlier=[whole]))
    study.optimize(lambda trial: trial.suggest_int("a", 0, 9), n_trials=2)
    optimizer = Optimizer([skopt.space.Integer(0, 9, name="a")], earlier=whole)
    optimizer.tell(optimizer.ask(), 1.0)
    on_server = Optimizer([skopt.space.Integer(0, 9, name="a")], solver=Study(whole))
    assert on_server.tell(on_server.ask(), 1.0).x_iters[-1] == list(Study(whole).result().history[3].values)
    search = BBOASearchCV(DummyRegressor(), {"constant": (0, 9)}, optimizer_kwargs={"earlier": [whole]})
    assert clone(search).optimizer_kwargs["earlier"][0].secrets == {"password": SECRET}
    for each in (study, optimizer, on_server, search):
        assert "s3cr3t" not in f"{each!r} {pickle.dumps(each)!r}"
