/**
 * The functions that a query may call. It is a list of what is allowed, so that a new DuckDB opens no door by itself.
 * None of them reads a file, a setting or the catalog, or runs SQL given as text.
 */
const words = (list: string): ReadonlySet<string> => new Set(list.trim().split(/\s+/));

export const AGGREGATES = words(`
  any_value approx_count_distinct approx_quantile approx_top_k arbitrary arg_max arg_max_null arg_min arg_min_null
  argmax argmin array_agg avg bit_and bit_or bit_xor bool_and bool_or corr count count_if count_star countif covar_pop
  covar_samp entropy favg first fsum geomean geometric_mean group_concat histogram histogram_exact json_group_array
  json_group_object kahan_sum kurtosis kurtosis_pop last list listagg mad max max_by mean median min min_by mode product
  quantile quantile_cont quantile_disc regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx
  regr_sxy regr_syy reservoir_quantile sem skewness stddev stddev_pop stddev_samp string_agg sum sumkahan var_pop
  var_samp variance wavg weighted_avg
`);

const WINDOWS = words(`
  cume_dist dense_rank fill first_value lag last_value lead nth_value ntile percent_rank rank rank_dense row_number
`);

const OPERATORS = words(
  "!__postfix !~~ !~~* !~~~ % & && * ** + - ->> / // <-> << <=> <@ >> @ @> ^ ^@ | || ~ ~~ ~~* ~~~",
);

const NUMBERS = words(`
  abs acos acosh add asin asinh atan atan2 atanh bit_count cbrt ceil ceiling cos cosh cot degrees divide equi_width_bins
  even exp factorial fdiv floor fmod gamma gcd greatest isfinite isinf isnan lcm least lgamma ln log log10 log2 mod
  multiply nextafter pi pow power radians round round_even sign signbit sin sinh sqrt subtract tan tanh trunc xor
`);

const TEXTS = words(`
  ascii bar base64 bin char_length character_length chr concat concat_ws contains damerau_levenshtein decode encode
  ends_with format format_bytes from_base64 from_hex hamming hash hex ilike_escape instr jaccard jaro_similarity
  jaro_winkler_similarity lcase left len length length_grapheme levenshtein like_escape lower lpad ltrim md5
  nfc_normalize not_ilike_escape not_like_escape octet_length ord parse_dirname parse_dirpath parse_filename parse_path
  position prefix printf regexp_escape regexp_extract regexp_extract_all regexp_full_match regexp_matches regexp_replace
  regexp_split_to_array repeat replace reverse right rpad rtrim sha1 sha256 split split_part starts_with str_split
  str_split_regex string_split string_split_regex string_to_array strip_accents strlen strpos substr substring suffix
  to_base to_base64 to_hex translate trim ucase unhex unicode upper url_decode url_encode
`);

const TIMES = words(`
  century date_add date_diff date_part date_sub date_trunc datediff datepart datesub datetrunc day dayname dayofmonth
  dayofweek dayofyear days_in_month decade epoch epoch_ms epoch_ns epoch_us hour isodow isoyear julian last_day
  make_date make_time make_timestamp make_timestamp_ms make_timestamptz microsecond millennium millisecond minute month
  monthname quarter second strftime strptime time_bucket timezone to_centuries to_days to_decades to_hours
  to_microseconds to_millennia to_milliseconds to_minutes to_months to_quarters to_seconds to_timestamp to_weeks
  to_years try_strptime week weekday weekofyear year yearweek
`);

const LISTS = words(`
  aggregate any_value append apply avg bool_and bool_or cat concat contains cosine_distance cosine_similarity count
  distance distinct dot_product element extract filter first grade_up has has_all has_any indexof inner_product
  intersect last length max median min mode pack pop_back pop_front position prepend product reduce resize reverse
  reverse_sort select slice sort stddev_pop stddev_samp string_agg sum to_string transform unique value var_pop var_samp
  where zip
`);

const NESTED = words(`
  cardinality element_at flatten from_json generate_series generate_subscripts json json_array json_array_length
  json_contains json_exists json_extract json_extract_path json_extract_path_text json_extract_string json_keys
  json_merge_patch json_object json_pretty json_quote json_structure json_transform json_type json_valid json_value map
  map_concat map_contains map_entries map_extract map_extract_value map_from_entries map_keys map_values nullif range
  row row_to_json struct_concat struct_extract struct_insert struct_keys struct_pack struct_update struct_values to_json
  typeof unnest
`);

/** May answer differently for the same rows. */
export const VOLATILE = words(`
  age ago approx_quantile approx_top_k current_date current_localtime current_localtimestamp error gen_random_uuid
  get_current_time get_current_timestamp now random reservoir_quantile today transaction_timestamp uuid uuidv4 uuidv7
`);

/** How often a function's argument can stand in what replaces the call: DuckDB's macro, or the rewriting of `arg_min`. */
export const REPEATED_ARGUMENTS: ReadonlyMap<string, number> = new Map([
  ...Array.from(
    words(`
      arg_max arg_min argmax argmin array_pop_back array_to_string fmod json_group_array json_group_object max_by min_by
      nullif split_part wavg weighted_avg
    `),
    (name) => [name, 2] as const,
  ),
  ["round_even", 3],
]);

/** Parsed as columns, but bound as calls. */
export const CLOCK_WORDS = words("current_date current_time current_timestamp localtime localtimestamp");

export const TABLE_FUNCTIONS = words("generate_series range unnest");

export const FUNCTIONS: ReadonlySet<string> = new Set([
  ...[AGGREGATES, WINDOWS, OPERATORS, NUMBERS, TEXTS, TIMES, NESTED, VOLATILE].flatMap((names) => [...names]),
  ...[...LISTS].flatMap((name) => [`list_${name}`, `array_${name}`]),
]);
