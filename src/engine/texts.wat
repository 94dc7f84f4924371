;; Finds and copies the values of DuckDB's text vectors. `npm run build:kernel` compiles this into kernel-code.ts.
;;
;; A value's header is 16 bytes: its length, then the value itself if it has at most 12 bytes, else a prefix and a pointer.
;; A span is two 32-bit words: where a value starts in this memory, and its length.
(module
  (import "kernel" "memory" (memory 1))

  ;; May write, and read, up to 15 bytes too far.
  (func $copy (param $to i32) (param $from i32) (param $length i32) (result i32)
    (local $end i32)
    (local.set $end (i32.add (local.get $to) (local.get $length)))
    (loop $words
      (i64.store (local.get $to) (i64.load (local.get $from)))
      (i64.store offset=8 (local.get $to) (i64.load offset=8 (local.get $from)))
      (local.set $from (i32.add (local.get $from) (i32.const 16)))
      (br_if $words (i32.lt_u (local.tee $to (i32.add (local.get $to) (i32.const 16))) (local.get $end))))
    (local.get $end))

  ;; Writes each value's span, as it will be once the long values are copied to $data. Those mostly follow each other in
  ;; DuckDB's memory, so they are listed in runs: the address of the first one's pointer, and the run's length.
  ;; A null is empty. Returns the number of runs and the values' total length.
  (func (export "locate")
    (param $header i32) (param $rows i32) (param $validity i32) (param $span i32) (param $runs i32) (param $data i32)
    (result i32 f64)
    (local $row i32) (local $length i32) (local $count i32) (local $run i32)
    (local $address i64) (local $start i64) (local $end i64) (local $total i64)
    (loop $values
      (local.set $length
        (select
          (i32.load (local.get $header))
          (i32.const 0)
          (i32.and
            (i32.load8_u (i32.add (local.get $validity) (i32.shr_u (local.get $row) (i32.const 3))))
            (i32.shl (i32.const 1) (i32.and (local.get $row) (i32.const 7))))))
      (local.set $total (i64.add (local.get $total) (i64.extend_i32_u (local.get $length))))
      (i32.store offset=4 (local.get $span) (local.get $length))
      (if (i32.le_u (local.get $length) (i32.const 12))
        (then (i32.store (local.get $span) (i32.add (local.get $header) (i32.const 4))))
        (else
          (local.set $address (i64.load offset=8 (local.get $header)))
          ;; A gap of 64 bytes is far less than a page, so it is always readable.
          (if (i32.or
                (i64.lt_u (local.get $address) (local.get $start))
                (i64.gt_u (local.get $address) (i64.add (local.get $end) (i64.const 64))))
            (then
              (local.set $data (i32.add (local.get $data) (i32.wrap_i64 (i64.sub (local.get $end) (local.get $start)))))
              (local.set $run (i32.add (local.get $runs) (i32.shl (local.get $count) (i32.const 3))))
              (local.set $count (i32.add (local.get $count) (i32.const 1)))
              (i32.store (local.get $run) (i32.add (local.get $header) (i32.const 8)))
              (local.set $end (local.tee $start (local.get $address)))))
          (i32.store (local.get $span)
            (i32.add (local.get $data) (i32.wrap_i64 (i64.sub (local.get $address) (local.get $start)))))
          (local.set $address (i64.add (local.get $address) (i64.extend_i32_u (local.get $length))))
          (if (i64.gt_u (local.get $address) (local.get $end)) (then (local.set $end (local.get $address))))
          (i32.store offset=4 (local.get $run) (i32.wrap_i64 (i64.sub (local.get $end) (local.get $start))))))
      (local.set $header (i32.add (local.get $header) (i32.const 16)))
      (local.set $span (i32.add (local.get $span) (i32.const 8)))
      (br_if $values (i32.lt_u (local.tee $row (i32.add (local.get $row) (i32.const 1))) (local.get $rows))))
    (local.get $count)
    (f64.convert_i64_u (local.get $total)))

  ;; Writes the spans of values that are laid end to end already.
  (func (export "spansOf") (param $offset i32) (param $rows i32) (param $data i32) (param $span i32)
    (loop $values
      (i32.store (local.get $span) (i32.add (local.get $data) (i32.load (local.get $offset))))
      (i32.store offset=4 (local.get $span) (i32.sub (i32.load offset=4 (local.get $offset)) (i32.load (local.get $offset))))
      (local.set $offset (i32.add (local.get $offset) (i32.const 4)))
      (local.set $span (i32.add (local.get $span) (i32.const 8)))
      (br_if $values (local.tee $rows (i32.sub (local.get $rows) (i32.const 1))))))

  ;; Writes the headers of values that are laid end to end, here from $data and in DuckDB's memory from $address.
  (func (export "headersOf") (param $offset i32) (param $rows i32) (param $data i32) (param $address i64) (param $header i32)
    (local $start i32) (local $length i32) (local $at i32)
    (loop $values
      (local.set $start (i32.load (local.get $offset)))
      (local.set $length (i32.sub (i32.load offset=4 (local.get $offset)) (local.get $start)))
      (local.set $at (i32.add (local.get $data) (local.get $start)))
      (i32.store (local.get $header) (local.get $length))
      (i32.store offset=4 (local.get $header) (i32.load (local.get $at)))
      (if (i32.gt_u (local.get $length) (i32.const 12))
        (then (i64.store offset=8 (local.get $header) (i64.add (local.get $address) (i64.extend_i32_u (local.get $start)))))
        (else
          (i64.store offset=8 (local.get $header) (i64.load offset=4 (local.get $at)))
          ;; DuckDB compares short values by their whole headers, so the rest must be zero.
          (i64.store offset=4 (i32.add (local.get $header) (local.get $length)) (i64.const 0))
          (i32.store offset=12 (i32.add (local.get $header) (local.get $length)) (i32.const 0))))
      (local.set $offset (i32.add (local.get $offset) (i32.const 4)))
      (local.set $header (i32.add (local.get $header) (i32.const 16)))
      (br_if $values (local.tee $rows (i32.sub (local.get $rows) (i32.const 1))))))

  ;; Lays the rows end to end from $data, each made of its values in all the vectors, whose spans follow each other.
  ;; Writes where each row starts, and where the last ends, counted from $data.
  (func (export "pack") (param $spans i32) (param $vectors i32) (param $rows i32) (param $offset i32) (param $data i32)
    (local $to i32) (local $span i32) (local $stride i32) (local $last i32) (local $end i32)
    (local.set $to (local.get $data))
    (local.set $stride (i32.shl (local.get $rows) (i32.const 3)))
    (local.set $last (i32.add (local.get $spans) (local.get $stride)))
    (local.set $end (i32.add (local.get $spans) (i32.mul (local.get $stride) (local.get $vectors))))
    (i32.store (local.get $offset) (i32.const 0))
    (loop $rows
      (local.set $span (local.get $spans))
      (loop $values
        (local.set $to (call $copy (local.get $to) (i32.load (local.get $span)) (i32.load offset=4 (local.get $span))))
        (br_if $values (i32.lt_u (local.tee $span (i32.add (local.get $span) (local.get $stride))) (local.get $end))))
      (i32.store (local.tee $offset (i32.add (local.get $offset) (i32.const 4))) (i32.sub (local.get $to) (local.get $data)))
      (br_if $rows (i32.lt_u (local.tee $spans (i32.add (local.get $spans) (i32.const 8))) (local.get $last))))))
