;; Gives a string of 10,000 n letters for an n below 128. It first counts for a while, so that few
;; jobs share a message.
(module
  (memory (export "memory") 1)
  (func (export "flow1_input") (param i32) (result i32) (i32.const 0))
  (func (export "flow1_fn_fill") (param $jobs i32) (param i32) (param i64) (result i64)
    (local $job i32) (local $end i32) (local $length i32) (local $count i32)
    (local.set $end (i32.const 65536))
    (loop $next
      (local.set $count (i32.const 30000000))
      (loop $spin (br_if $spin (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
      (local.set $length
        (i32.mul (i32.load8_u offset=1 (i32.shl (local.get $job) (i32.const 1))) (i32.const 10000)))
      (if (i32.gt_u (i32.add (local.get $end) (i32.const 1300000)) (i32.shl (memory.size) (i32.const 16)))
        (then (drop (memory.grow (i32.const 20)))))
      ;; The flag of an output, the marker of a long string, and its length with the high byte first.
      (i32.store16 (local.get $end) (i32.const 0xdb01))
      (i32.store8 offset=2 (local.get $end) (i32.const 0))
      (i32.store8 offset=3 (local.get $end) (i32.shr_u (local.get $length) (i32.const 16)))
      (i32.store8 offset=4 (local.get $end) (i32.shr_u (local.get $length) (i32.const 8)))
      (i32.store8 offset=5 (local.get $end) (local.get $length))
      (memory.fill (i32.add (local.get $end) (i32.const 6)) (i32.const 120) (local.get $length))
      (local.set $end (i32.add (local.get $end) (i32.add (local.get $length) (i32.const 6))))
      (br_if $next (i32.lt_u (local.tee $job (i32.add (local.get $job) (i32.const 1))) (local.get $jobs))))
    (i64.or (i64.const 0x1000000000000) (i64.extend_i32_u (i32.sub (local.get $end) (i32.const 65536))))))
