(module
  ;; 1 if n, which is at least 2, is prime, and otherwise 0.
  (func $is_prime (param $n i64) (result i64) (local $divisor i64)
    (local.set $divisor (i64.const 2))
    (loop $try
      (if (i64.gt_s (i64.mul (local.get $divisor) (local.get $divisor)) (local.get $n))
        (then (return (i64.const 1))))
      (if (i64.eqz (i64.rem_u (local.get $n) (local.get $divisor)))
        (then (return (i64.const 0))))
      (local.set $divisor (i64.add (local.get $divisor) (i64.const 1)))
      (br $try))
    (unreachable))

  (func (export "count") (param $n i64) (result i64) (local $count i64)
    (block $done
      (loop $next
        (br_if $done (i64.lt_s (local.get $n) (i64.const 2)))
        (local.set $count (i64.add (local.get $count) (call $is_prime (local.get $n))))
        (local.set $n (i64.sub (local.get $n) (i64.const 1)))
        (br $next)))
    (local.get $count)))
