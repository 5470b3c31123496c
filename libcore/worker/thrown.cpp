#include "libcore/worker/thrown.hpp"

#include "libcore/symbols/demangle.hpp"
#include "libcore/wire/crash_record.hpp"
#include "libcore/wire/records.hpp"

namespace bulkhead::internal {
namespace {

/// Calls `visit` while handling the current exception, and then each one nested in it.
void for_each_nested(const auto& visit) {
  constexpr int deepest = 32;
  auto next = std::current_exception();
  for (int depth = 0; next && depth < deepest; ++depth) {
    try {
      std::rethrow_exception(std::exchange(next, nullptr));
    } catch (const std::nested_exception& outer) {
      visit();
      next = outer.nested_ptr();
    } catch (...) {
      visit();
    }
  }
}

std::string thrown_type() {
  constexpr std::string_view wrapper = "std::_Nested_exception<";
  auto name = demangled(abi::__cxa_current_exception_type()->name());
  if (!name.starts_with(wrapper)) return name;
  return name.substr(wrapper.size(),
                     name.find_last_not_of(' ', name.size() - 2) + 1 - wrapper.size());
}

std::string type_and_text() {
  try {
    throw;
  } catch (const std::exception& error) {
    return thrown_type() + ": " + error.what();
  } catch (const std::string& text) {
    return "std::string: " + text;
  } catch (const char* text) {
    return thrown_type() + ": " + (text != nullptr ? text : "null");
  } catch (...) {
    return thrown_type();
  }
}

/// Gives up the parts that matter least until it fits.
std::string encoded_within(std::size_t room, failure cause) {
  cause.output = {};
  const auto fits = [&] { return detail::encode(cause, own_limits).size() <= room; };
  if (!fits()) cause.message.resize(std::min(cause.message.size(), room / 4));
  if (!fits()) cause.detail = nullptr;
  if (!fits()) cause.backtrace = {};
  return detail::encode(cause, own_limits);
}

}  // namespace

std::string thrown_text() {
  try {
    throw;
  } catch (const detail::codec_error& error) {
    return std::string{"could not pass a value: "} + error.what();
  } catch (...) {
    std::string text;
    for_each_nested([&] { text += (text.empty() ? "threw " : "; caused by ") + type_and_text(); });
    return text.empty() ? "threw a foreign exception" : text;
  }
}

void record_thrown_cause(channel_header& header) {
  for_each_nested([&] {
    try {
      throw;
    } catch (const bad_result_access& access) {
      auto& record = channel::crash_record_of(header);
      const auto& error = access.error();
      const auto bytes = encoded_within(record.cause.size(), error.cause().value_or(error));
      record.cause_size = static_cast<std::uint16_t>(bytes.copy(record.cause.data(), bytes.size()));
    } catch (...) {
      // It has only its text.
    }
  });
}

}  // namespace bulkhead::internal
