copy (
  select r.time || ' ' || r.status || ' ' || r.request || ' (' || r.ms || ' ms)'
  from (
    select regexp_extract(line, '\[(.+?)\] "(\S+ \S+)[^"]*" (\d{3}) (\d+)ms', ['time', 'request', 'status', 'ms']) as r
    from read_csv('access.log', columns = {'line': 'varchar'}, delim = '\x01', quote = '', header = false, auto_detect = false)
  )
  where r.status::int >= 500 or r.ms::int > 1000
) to '/dev/stdout' (format csv, header false)
