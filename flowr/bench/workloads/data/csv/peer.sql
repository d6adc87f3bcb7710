copy (
  select region, round(sum(quantity * price), 2) as sales from 'orders.csv' group by 1 order by 2 desc
) to '/dev/stdout' (format csv)
