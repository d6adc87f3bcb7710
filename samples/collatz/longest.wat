(module
  ;; The steps that take n to 1, when a step halves an even number and makes an odd one 3n + 1.
  (func $steps (param $n i64) (result i64) (local $steps i64)
    (block $done
      (loop $step
        (br_if $done (i64.le_s (local.get $n) (i64.const 1)))
        ;; A trap fails the job, which is better than a number that has wrapped.
        (if (i64.gt_s (local.get $n) (i64.const 3074457345618258602))
          (then unreachable))
        (local.set $n
          (select
            (i64.add (i64.mul (local.get $n) (i64.const 3)) (i64.const 1))
            (i64.shr_u (local.get $n) (i64.const 1))
            (i32.wrap_i64 (i64.and (local.get $n) (i64.const 1)))))
        (local.set $steps (i64.add (local.get $steps) (i64.const 1)))
        (br $step)))
    (local.get $steps))

  ;; The first number from $n to $last that takes the most steps, and those steps.
  (func (export "longest") (param $n i64) (param $last i64) (result i64 i64)
    (local $start i64) (local $most i64) (local $steps i64)
    (local.set $start (local.get $n))
    (block $done
      (loop $next
        (br_if $done (i64.gt_s (local.get $n) (local.get $last)))
        (local.set $steps (call $steps (local.get $n)))
        (if (i64.gt_s (local.get $steps) (local.get $most))
          (then
            (local.set $start (local.get $n))
            (local.set $most (local.get $steps))))
        (local.set $n (i64.add (local.get $n) (i64.const 1)))
        (br $next)))
    (local.get $start)
    (local.get $most)))
