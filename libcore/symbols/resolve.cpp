#include "libcore/symbols/resolve.hpp"

#include <algorithm>
#include <array>
#include <typeinfo>

#include <nlohmann/json_fwd.hpp>

#include "libcore/base/mutex.hpp"
#include "libcore/symbols/demangle.hpp"
#include "libcore/symbols/module_file.hpp"

namespace bulkhead::internal {
namespace {

/// `opened` holds the files of the modules that this backtrace has needed so far.
std::vector<source_place> places_of(const recorded_trace::call& call,
                                    const recorded_trace& recorded,
                                    std::map<std::uint8_t, module_file>& opened) {
  // The items of a batch tend to fail in the same few places, and reading debug information is
  // slow. Never destroyed: a static object may print a backtrace while the program exits.
  using address = std::pair<std::string, std::uint64_t>;
  static auto& cache = *new guarded<std::map<address, std::vector<source_place>>>;
  constexpr std::size_t most_addresses = 2048;

  if (call.module == recorded_trace::no_module || !can_resolve_frames()) return {{}};
  const auto& module = recorded.modules[call.module];
  const address key{module.build_id, call.offset};
  std::vector<source_place> places;
  cache.with([&](const auto& known) {
    if (known.contains(key)) places = known.at(key);
  });
  if (!places.empty()) return places;
  auto& file = opened.try_emplace(call.module, *libdw::get(), module).first->second;
  places = file.look_up(call.offset);
  if (!file.is_found() || module.build_id.empty()) return places;
  cache.with([&](auto& known) {
    if (known.size() >= most_addresses) known.clear();
    known.emplace(key, places);
  });
  return places;
}

/// Whether it belongs to Bulkhead or to the standard library.
bool is_plumbing(const source_place& place) {
  const std::string_view symbol = place.symbol;
  if (symbol.starts_with("_Z")) {
    const auto scope = symbol.substr(std::min(symbol.find_first_not_of("_ZNK"), symbol.size()));
    return scope.starts_with("8bulkhead") || scope.starts_with("St");
  }
  // An inlined function may have only a bare name.
  return std::ranges::any_of(std::array{"/include/bulkhead/", "/include/c++/", "/libcore/worker/"},
                             [&](auto folder) { return place.file.find(folder) != symbol.npos; });
}

/// By way of a pointer, so that the type need not be complete.
template <class T>
std::string full_name_of() {
  auto name = demangled(typeid(T*).name());
  name.pop_back();
  return name;
}

/// A lambda's name has its parameters already, and GCC's second list of them can demangle wrongly.
std::string without_call_of_lambda(std::string name) {
  constexpr std::string_view opening = "}::operator()(";
  const auto call = name.rfind(opening);
  const auto end = call == std::string::npos ? call : name.find(')', call + opening.size());
  // With more after it, this is something inside the lambda, or a template that was given that.
  if (end != std::string::npos && (end + 1 == name.size() || name.substr(end) == ") const")) {
    name.resize(call + 1);
  }
  return name;
}

/// With the commonest types as a program spells them. In full, one can take several lines.
std::string function_name(const std::string& symbol) {
  // Any other name, such as that of a C function `f`, would be read as a type's.
  if (!symbol.starts_with("_Z")) return symbol;
  // What follows a dot marks a copy or a part that the optimizer made, as `.isra.0` and `.cold` do.
  auto name = demangled(symbol.substr(0, symbol.find('.')).c_str());
  const auto replace = [&](const std::string& full, std::string_view brief) {
    for (auto at = name.find(full); at != std::string::npos; at = name.find(full, at)) {
      name.replace(at, full.size(), brief);
    }
  };
  replace(full_name_of<nlohmann::json>(), "nlohmann::json");
  replace(full_name_of<std::string>(), "std::string");
  replace(full_name_of<std::string_view>(), "std::string_view");
  replace("__cxx11::", "");
  replace("[abi:cxx11]", "");
  replace(" >", ">");
  return without_call_of_lambda(std::move(name));
}

}  // namespace

bool can_resolve_frames() { return libdw::get() != nullptr; }

std::vector<stack_trace::frame> resolve_frames(const recorded_trace& recorded) {
  std::map<std::uint8_t, module_file> opened;
  std::vector<stack_trace::frame> frames;
  std::size_t up_to_the_task = 0;
  for (const auto& call : recorded.calls) {
    const bool has_module = call.module != recorded_trace::no_module;
    for (const auto& place : places_of(call, recorded, opened)) {
      frames.push_back({.function = function_name(place.symbol),
                        .file = place.file,
                        .line = place.line,
                        .module = has_module ? recorded.modules[call.module].path : "",
                        .offset = call.offset});
      if (!is_plumbing(place)) up_to_the_task = frames.size();
    }
  }
  // The templates that call a task have long names, and say nothing about it.
  if (up_to_the_task > 0) frames.resize(up_to_the_task);
  return frames;
}

}  // namespace bulkhead::internal
