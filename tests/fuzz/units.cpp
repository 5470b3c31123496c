// Sizes and durations: refused with a remedy, or a value that can be shown and read again.

#include <bulkhead/units.hpp>

#include "tests/fuzz/fuzz.hpp"

using namespace bulkhead;

void fuzz(FuzzedDataProvider& input) {
  const auto text = input.ConsumeRemainingBytesAsString();
  const auto has_remedy = [](const failure& error) {
    return error.message.find("write it like") != std::string::npos;
  };
  const auto size = parse_size(text);
  require(size ? *size > 1UL << 62U || parse_size(format_size(*size)) : has_remedy(size.error()));
  const auto time = parse_duration(text);
  require(time ? time->count() >= 0 && (time->count() > 1L << 62U ||
                                        parse_duration(format_duration(*time)).has_value())
               : has_remedy(time.error()));
}
