import json

import pytest

from tests.support.data import records


@pytest.mark.filterwarnings("ignore::boulevard_client.BoulevardWarning")
def test_answers_become_frames_and_a_model_shows_a_summary(client):
    rows = records(30, seed=3)
    model = client.train(records(), "y")
    assert client.train(records(), "y", params=model.params).metrics["rmse"] > 0
    assert "Baseline" in model._repr_html_()
    found = client.importance(model)
    assert json.loads(json.dumps(found)) == found
    assert found.to_frame().name[0] == "a"
    parts = client.explain(model, rows[:2]).to_frame().groupby("row")
    assert [*parts.contribution.sum() + parts.base.first()] == pytest.approx(
        [*parts.estimate.first()]
    )
    assert "confidence_lower" in client.effect(model, "a").to_frame("polars").columns
    assert len(client.total(model, rows, by="colour").to_frame()) == 3
    assert client.total(model, rows).to_frame().n_rows.tolist() == [30]
    assert client.evaluate(model, rows).to_frame().n_rows.tolist() == [30]
