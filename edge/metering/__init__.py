"""From MQTT payloads to a regular `Series`. Pure: no clock, socket or file.

**Each message.** Wrap it in a `Message` and hand it to the site's `MessageReader`: `meter` for the native
topic, `weather` for the weather topic, `mapped` for topics that a `Source` matches. None of them raises.
Keep the reader's `senders` from one message to the next: they hold clock offsets and readings that wait.
Count `Parsed.rejections` and `Parsed.warnings` by cause, and store `Parsed.readings` under the primary key
(site, channel, time_s). Channels are short strings that never change. `Parsed.clock_s` is the time that the
message proves has come; it drives `--clock messages`, and comes back in as `Message.newest_s`.

**Each step,** or after a batch of messages:

1. Of the stored checkpoints take the newest that `admits` the time of the oldest reading stored since the
   last run, and drop the newer ones. If none is left, pass None. (Keep them as long as the raw readings;
   about four come a day. `to_json` and `Checkpoint.from_json` give and take plain JSON values.)
2. Call `regularise` with every raw reading from `checkpoint.from_s` on. That is usually the last 30 hours,
   and up to `RAW_RETENTION_S` before the newest run while a register is silent or stands still. Ask for
   `provisional` checkpoints to keep a standstill cheap, and drop those that `standing` no longer holds for.
3. Overwrite the rows that `result.series` covers, gaps too, and the events from `result.series.start_s` on.
   Store `result.checkpoint` if it is not None. `result.faults` are the reasons to give with a forecast.

The rows are then those of one run over the whole history. Never delete raw readings from the newest
checkpoint's `from_s` on. A backfill older than the raw readings kept is regularised by itself, with no
checkpoint, and only its known values are written. Periods that the operator excludes are the store's to
mark, on top of these rows.
"""

from edge.metering.checkpoint import Checkpoint
from edge.metering.message_reader import MessageReader
from edge.metering.parsed_message import Parsed
from edge.metering.reading_times import Message
from edge.metering.readings import LOAD_CHANNELS, Event, Problem, Reading, Samples, by_channel
from edge.metering.regular_series import RAW_RETENTION_S, Regularised, regularise
from edge.metering.rules import Rules

__all__ = [
    "LOAD_CHANNELS",
    "RAW_RETENTION_S",
    "Checkpoint",
    "Event",
    "Message",
    "MessageReader",
    "Parsed",
    "Problem",
    "Reading",
    "Regularised",
    "Rules",
    "Samples",
    "by_channel",
    "regularise",
]
