copy (
  select count(*) as n, word
  from (
    select unnest(regexp_extract_all(lower(line), '[a-z]+')) as word
    from read_csv('text.txt', columns = {'line': 'varchar'}, delim = '\x01', quote = '', header = false, auto_detect = false)
  )
  group by word order by n desc, word
) to '/dev/stdout' (format csv, delimiter ' ', header false)
