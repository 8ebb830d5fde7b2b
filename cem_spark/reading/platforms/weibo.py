"""Weibo: the tables of the usual crawlers."""

from cem_spark.reading.platforms.base import Collector

COLLECTORS = (
    Collector("weibo", {"pid": "id", "t": "发布时间", "uid": "user_id", "rid": "retweet_id"}),
    Collector("weibo", {"pid": "id", "t": "完整日期", "rid": "源微博id"}),
)
