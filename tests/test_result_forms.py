import bboa


def test_the_frame_has_a_row_for_each_evaluation_and_loses_no_column_to_another():
    solver = bboa.Solver({"status": (0, 9), "b": bboa.Integer(0, 3, when="status > 4")}, objectives={"t": "max"})
    solver.tell({"status": 5, "b": 2}, 1.5, {"mass": -1}, notes={"t": "noon", "who": "A"})
    solver.tell({"status": 1}, None, reason="spilt")
    solver.tell({"status": 2}, 0.5, stopped_at=3)
    frame = solver.result().to_frame()
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == {
        "status": [5, 1, 2],
        "b": [2, None, None],
        "t": [1.5, None, 0.5],
        "constraint_mass": [-1, None, None],
        "bboa_status": ["ok", "failed", "stopped"],
        "reason": [None, "spilt", None],
        "source": ["told"] * 3,
        "stopped_at": [None, None, 3],
        "note_t": ["noon", None, None],
        "who": ["A", None, None],
    }
    assert list(bboa.Solver([(0, 1)]).result().to_frame()) == ["x[0]", "value", "status", "reason", "source"]


def test_a_notebook_shows_the_best_point_or_the_front_as_text():
    space = {"<b>": bboa.Categorical(["<i>", "u"])}
    solver = bboa.Solver(space)
    assert "Nothing was evaluated" in solver.result()._repr_html_()
    solver.tell(["<i>"], 2.5)
    shown = solver.result()._repr_html_()
    assert "<th>value</th><th>&lt;b&gt;</th>" in shown and "<td>2.5</td><td>&lt;i&gt;</td>" in shown
    front = bboa.minimize(
        lambda x: [1, 2] if x["<b>"] == "u" else [2, 1], space, maxfev=2, objectives={"p": "min", "q": "min"}
    )
    assert "<td>1</td><td>2</td><td>u</td>" in front._repr_html_() and "<td>2</td><td>1</td>" in front._repr_html_()


def test_a_standard_error_that_is_read_as_a_constraint_is_named():
    assert "standard error" in bboa.minimize(lambda x: (x[0], 0.1), [(0, 9)], maxfev=5).message
    assert "standard error" not in bboa.minimize(lambda x: (x[0], {"heat": 0.1}), [(0, 9)], maxfev=5).message


def test_the_frame_can_be_predicted_where_a_choice_is_none():
    space = {"n": (0, 30), "kind": bboa.Categorical([None, "a"]), "depth": bboa.Ordinal([2, 4, None])}
    result = bboa.minimize(lambda x: x["n"] + (x["kind"] is None) + (x["depth"] or 9), space, maxfev=40, seed=0)
    assert result.predict(result.to_frame()).value.tolist() == [e.value for e in result.history]
