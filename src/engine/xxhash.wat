;; xxHash with seed 0 over many values per call. `npm run build:kernel` compiles this into kernel-code.ts.
(module
  (import "kernel" "memory" (memory 1))

  (func $round32 (param $state i32) (param $at i32) (result i32)
    (i32.mul
      (i32.rotl (i32.add (local.get $state) (i32.mul (i32.load (local.get $at)) (i32.const 0x85EBCA77))) (i32.const 13))
      (i32.const 0x9E3779B1)))

  (func $hash32 (param $at i32) (param $length i32) (result i32)
    (local $end i32) (local $h i32) (local $a i32) (local $b i32) (local $c i32) (local $d i32)
    (local.set $end (i32.add (local.get $at) (local.get $length)))
    (local.set $h (i32.const 0x165667B1))
    (if (i32.ge_u (local.get $length) (i32.const 16))
      (then
        (local.set $a (i32.const 0x24234428))
        (local.set $b (i32.const 0x85EBCA77))
        (local.set $d (i32.const 0x61C8864F))
        (loop $stripes
          (local.set $a (call $round32 (local.get $a) (local.get $at)))
          (local.set $b (call $round32 (local.get $b) (i32.add (local.get $at) (i32.const 4))))
          (local.set $c (call $round32 (local.get $c) (i32.add (local.get $at) (i32.const 8))))
          (local.set $d (call $round32 (local.get $d) (i32.add (local.get $at) (i32.const 12))))
          (local.set $at (i32.add (local.get $at) (i32.const 16)))
          (br_if $stripes (i32.ge_u (i32.sub (local.get $end) (local.get $at)) (i32.const 16))))
        (local.set $h
          (i32.add
            (i32.add (i32.rotl (local.get $a) (i32.const 1)) (i32.rotl (local.get $b) (i32.const 7)))
            (i32.add (i32.rotl (local.get $c) (i32.const 12)) (i32.rotl (local.get $d) (i32.const 18)))))))
    (local.set $h (i32.add (local.get $h) (local.get $length)))
    (loop $words
      (if (i32.ge_u (i32.sub (local.get $end) (local.get $at)) (i32.const 4))
        (then
          (local.set $h (i32.add (local.get $h) (i32.mul (i32.load (local.get $at)) (i32.const 0xC2B2AE3D))))
          (local.set $h (i32.mul (i32.rotl (local.get $h) (i32.const 17)) (i32.const 0x27D4EB2F)))
          (local.set $at (i32.add (local.get $at) (i32.const 4)))
          (br $words))))
    (loop $bytes
      (if (i32.lt_u (local.get $at) (local.get $end))
        (then
          (local.set $h (i32.add (local.get $h) (i32.mul (i32.load8_u (local.get $at)) (i32.const 0x165667B1))))
          (local.set $h (i32.mul (i32.rotl (local.get $h) (i32.const 11)) (i32.const 0x9E3779B1)))
          (local.set $at (i32.add (local.get $at) (i32.const 1)))
          (br $bytes))))
    (local.set $h (i32.mul (i32.xor (local.get $h) (i32.shr_u (local.get $h) (i32.const 15))) (i32.const 0x85EBCA77)))
    (local.set $h (i32.mul (i32.xor (local.get $h) (i32.shr_u (local.get $h) (i32.const 13))) (i32.const 0xC2B2AE3D)))
    (i32.xor (local.get $h) (i32.shr_u (local.get $h) (i32.const 16))))

  (func $round64 (param $state i64) (param $input i64) (result i64)
    (i64.mul
      (i64.rotl (i64.add (local.get $state) (i64.mul (local.get $input) (i64.const 0xC2B2AE3D27D4EB4F))) (i64.const 31))
      (i64.const 0x9E3779B185EBCA87)))

  (func $fold64 (param $h i64) (param $lane i64) (result i64)
    (i64.add
      (i64.mul (i64.xor (local.get $h) (call $round64 (i64.const 0) (local.get $lane))) (i64.const 0x9E3779B185EBCA87))
      (i64.const 0x85EBCA77C2B2AE63)))

  (func $hash64 (param $at i32) (param $length i32) (result i64)
    (local $end i32) (local $h i64) (local $a i64) (local $b i64) (local $c i64) (local $d i64)
    (local.set $end (i32.add (local.get $at) (local.get $length)))
    (local.set $h (i64.const 0x27D4EB2F165667C5))
    (if (i32.ge_u (local.get $length) (i32.const 32))
      (then
        (local.set $a (i64.const 0x60EA27EEADC0B5D6))
        (local.set $b (i64.const 0xC2B2AE3D27D4EB4F))
        (local.set $d (i64.const 0x61C8864E7A143579))
        (loop $stripes
          (local.set $a (call $round64 (local.get $a) (i64.load (local.get $at))))
          (local.set $b (call $round64 (local.get $b) (i64.load offset=8 (local.get $at))))
          (local.set $c (call $round64 (local.get $c) (i64.load offset=16 (local.get $at))))
          (local.set $d (call $round64 (local.get $d) (i64.load offset=24 (local.get $at))))
          (local.set $at (i32.add (local.get $at) (i32.const 32)))
          (br_if $stripes (i32.ge_u (i32.sub (local.get $end) (local.get $at)) (i32.const 32))))
        (local.set $h
          (i64.add
            (i64.add (i64.rotl (local.get $a) (i64.const 1)) (i64.rotl (local.get $b) (i64.const 7)))
            (i64.add (i64.rotl (local.get $c) (i64.const 12)) (i64.rotl (local.get $d) (i64.const 18)))))
        (local.set $h (call $fold64 (call $fold64 (local.get $h) (local.get $a)) (local.get $b)))
        (local.set $h (call $fold64 (call $fold64 (local.get $h) (local.get $c)) (local.get $d)))))
    (local.set $h (i64.add (local.get $h) (i64.extend_i32_u (local.get $length))))
    (loop $words
      (if (i32.ge_u (i32.sub (local.get $end) (local.get $at)) (i32.const 8))
        (then
          (local.set $h (i64.xor (local.get $h) (call $round64 (i64.const 0) (i64.load (local.get $at)))))
          (local.set $h (i64.mul (i64.rotl (local.get $h) (i64.const 27)) (i64.const 0x9E3779B185EBCA87)))
          (local.set $h (i64.add (local.get $h) (i64.const 0x85EBCA77C2B2AE63)))
          (local.set $at (i32.add (local.get $at) (i32.const 8)))
          (br $words))))
    (if (i32.ge_u (i32.sub (local.get $end) (local.get $at)) (i32.const 4))
      (then
        (local.set $h (i64.xor (local.get $h) (i64.mul (i64.load32_u (local.get $at)) (i64.const 0x9E3779B185EBCA87))))
        (local.set $h (i64.mul (i64.rotl (local.get $h) (i64.const 23)) (i64.const 0xC2B2AE3D27D4EB4F)))
        (local.set $h (i64.add (local.get $h) (i64.const 0x165667B19E3779F9)))
        (local.set $at (i32.add (local.get $at) (i32.const 4)))))
    (loop $bytes
      (if (i32.lt_u (local.get $at) (local.get $end))
        (then
          (local.set $h (i64.xor (local.get $h) (i64.mul (i64.load8_u (local.get $at)) (i64.const 0x27D4EB2F165667C5))))
          (local.set $h (i64.mul (i64.rotl (local.get $h) (i64.const 11)) (i64.const 0x9E3779B185EBCA87)))
          (local.set $at (i32.add (local.get $at) (i32.const 1)))
          (br $bytes))))
    (local.set $h (i64.mul (i64.xor (local.get $h) (i64.shr_u (local.get $h) (i64.const 33))) (i64.const 0xC2B2AE3D27D4EB4F)))
    (local.set $h (i64.mul (i64.xor (local.get $h) (i64.shr_u (local.get $h) (i64.const 29))) (i64.const 0x165667B19E3779F9)))
    (i64.xor (local.get $h) (i64.shr_u (local.get $h) (i64.const 32))))

  ;; The eight decimal digits of a number below 10^8, a byte each, the first in the lowest. Each step halves every group.
  (func $digits (param $n i64) (result i64)
    (local $high i64)
    (local.set $high (i64.shr_u (i64.mul (local.get $n) (i64.const 109951163)) (i64.const 40)))
    (local.set $n
      (i64.or
        (local.get $high)
        (i64.shl (i64.sub (local.get $n) (i64.mul (local.get $high) (i64.const 10000))) (i64.const 32))))
    (local.set $high
      (i64.and (i64.shr_u (i64.mul (local.get $n) (i64.const 10486)) (i64.const 20)) (i64.const 0x0000007F0000007F)))
    (local.set $n
      (i64.or
        (local.get $high)
        (i64.shl (i64.sub (local.get $n) (i64.mul (local.get $high) (i64.const 100))) (i64.const 16))))
    (local.set $high
      (i64.and (i64.shr_u (i64.mul (local.get $n) (i64.const 103)) (i64.const 10)) (i64.const 0x000F000F000F000F)))
    (i64.or
      (local.get $high)
      (i64.shl (i64.sub (local.get $n) (i64.mul (local.get $high) (i64.const 10))) (i64.const 8))))

  ;; Writes a number below 10^8 in decimal, and returns where it ends. May write up to 7 bytes too far.
  (func $spellFirst (param $n i64) (param $to i32) (result i32)
    (local $zeros i64)
    (local.set $n (call $digits (local.get $n)))
    ;; The bits of the leading zeros, but never of the last digit.
    (local.set $zeros (i64.and (i64.ctz (i64.or (local.get $n) (i64.const 0x0100000000000000))) (i64.const 56)))
    (i64.store (local.get $to) (i64.or (i64.shr_u (local.get $n) (local.get $zeros)) (i64.const 0x3030303030303030)))
    (i32.sub (i32.add (local.get $to) (i32.const 8)) (i32.shr_u (i32.wrap_i64 (local.get $zeros)) (i32.const 3))))

  ;; Writes the eight digits of $n that follow those of $high, which is $n divided by 10^8, and returns where they end.
  (func $spellNext (param $n i64) (param $high i64) (param $to i32) (result i32)
    (i64.store
      (local.get $to)
      (i64.or
        (call $digits (i64.sub (local.get $n) (i64.mul (local.get $high) (i64.const 100000000))))
        (i64.const 0x3030303030303030)))
    (i32.add (local.get $to) (i32.const 8)))

  ;; Writes a number in decimal, and returns how many digits it has.
  (func $spell (param $n i64) (param $to i32) (result i32)
    (local $high i64) (local $top i64)
    (local.set $high (i64.div_u (local.get $n) (i64.const 100000000)))
    (local.set $top (i64.div_u (local.get $high) (i64.const 100000000)))
    (i32.sub
      (if (result i32) (i64.eqz (local.get $high))
        (then (call $spellFirst (local.get $n) (local.get $to)))
        (else
          (call $spellNext (local.get $n) (local.get $high)
            (if (result i32) (i64.eqz (local.get $top))
              (then (call $spellFirst (local.get $high) (local.get $to)))
              (else (call $spellNext (local.get $high) (local.get $top) (call $spellFirst (local.get $top) (local.get $to))))))))
      (local.get $to)))

  ;; Hashes the rows that `pack` laid out, and lays out the first $most digits of each hash in the same way.
  ;; Returns their total length.
  (func (export "hashAll")
    (param $offset i32) (param $rows i32) (param $data i32) (param $bits i32) (param $most i32)
    (param $hashOffset i32) (param $hashes i32) (result i32)
    (local $at i32) (local $length i32) (local $total i32)
    (i32.store (local.get $hashOffset) (i32.const 0))
    (loop $values
      (local.set $at (i32.add (local.get $data) (i32.load (local.get $offset))))
      (local.set $length (i32.sub (i32.load offset=4 (local.get $offset)) (i32.load (local.get $offset))))
      (local.set $length
        (call $spell
          (if (result i64) (i32.eq (local.get $bits) (i32.const 64))
            (then (call $hash64 (local.get $at) (local.get $length)))
            (else (i64.extend_i32_u (call $hash32 (local.get $at) (local.get $length)))))
          (i32.add (local.get $hashes) (local.get $total))))
      (local.set $total
        (i32.add
          (local.get $total)
          (select (local.get $length) (local.get $most) (i32.lt_u (local.get $length) (local.get $most)))))
      (i32.store (local.tee $hashOffset (i32.add (local.get $hashOffset) (i32.const 4))) (local.get $total))
      (local.set $offset (i32.add (local.get $offset) (i32.const 4)))
      (br_if $values (local.tee $rows (i32.sub (local.get $rows) (i32.const 1)))))
    (local.get $total)))
