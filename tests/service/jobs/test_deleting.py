import sqlalchemy as sa

from tests.support.data import QUICK, endless_job, records
from tests.support.databases import connected, sql, url_of, workflows
from tests.support.waiting import eventually


def test_deleting_leaves_nothing_in_the_queues_tables(each_server):
    url = url_of(each_server)
    models = [each_server.train(records(60), params=QUICK)["id"]]
    models += [each_server.post_model(**endless_job())["id"] for _ in range(2)]
    each_server.fitting(models[1])
    schema = workflows(url).rpartition(".")[0] or None
    with connected(url) as connection:
        columns = sa.inspect(connection).get_multi_columns(schema)
    tables = [
        ".".join(filter(None, table))
        for table, found in columns.items()
        if "workflow_uuid" in [column["name"] for column in found]
    ]

    def traces(model):
        query = " UNION ".join(f"SELECT '{t}' FROM {t} WHERE workflow_uuid = :id" for t in tables)
        return sql(url, query, id=model)

    assert traces(models[2])
    for model in reversed(models):
        assert each_server.http.delete(f"/models/{model}").status_code == 204
        eventually(lambda model=model: not traces(model), "the job to be removed")
