#!/usr/bin/env python3
"""Print Siftline's daily counts as CSV, with Confluent's client: pip install confluent-kafka

usage: daily_counts.py BROKERS [TOPIC]
"""

import csv
import json
import sys
import uuid

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition


def latest_totals(brokers: str, topic: str) -> list[dict[str, object]]:
    """By domain and then by day."""
    consumer = Consumer(
        {
            "bootstrap.servers": brokers,
            "group.id": f"daily-counts-{uuid.uuid4()}",
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            # Counts are written in transactions. Without this, a client also sees those that were abandoned.
            "isolation.level": "read_committed",
        }
    )
    unread = set(consumer.list_topics(topic, timeout=10).topics[topic].partitions)
    if not unread:
        sys.exit(f"there is no topic {topic}")
    consumer.assign([TopicPartition(topic, partition) for partition in unread])

    totals = {}
    while unread:
        message = consumer.poll(30)
        if message is None:
            sys.exit("the brokers do not answer")
        if error := message.error():
            if error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            unread -= {message.partition()}
        elif value := message.value():
            total = json.loads(value)
            # Each record is a running total: it replaces the one before it, and is not added to it.
            totals[total["domain"], total["day"]] = total
    consumer.close()
    return [totals[key] for key in sorted(totals)]


def main(brokers: str, topic: str = "siftline.stats.daily") -> None:
    totals = latest_totals(brokers, topic)
    output = csv.DictWriter(sys.stdout, ["domain", "day", "ok", "spam", "virus"], extrasaction="ignore")
    output.writeheader()
    output.writerows(totals)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
