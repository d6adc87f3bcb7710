copy (
  select path, "user".name as "user", ms from 'events.jsonl' where status >= 500
) to '/dev/stdout' (format json)
