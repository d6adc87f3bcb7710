copy (
  select segment, round(sum(quantity * price), 2) as sales
  from 'orders.csv' join 'buyers.csv' using ("order") group by 1 order by 2 desc
) to '/dev/stdout' (format csv)
