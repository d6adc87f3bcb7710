copy (select * from 'unsorted.csv' order by price, "order") to '/dev/stdout' (format csv)
