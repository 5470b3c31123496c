#pragma once

#include <exception>
#include <string>

#include <bulkhead/detail/port.hpp>

// The typed side of `context::save` and `context::restore`.
namespace bulkhead::detail {

/// The description of a type, unless the type is encoded differently on different machines.
result<std::string> check_state_type(std::string description);
failure unsavable_state(const std::exception& cause);

template <class State>
const result<std::string>& state_type() {
  // Never destroyed, since a destructor may save.
  static const auto& checked = *new auto(check_state_type(codec<State>::describe()));
  return checked;
}

template <class State>
result<void> save_state(port& call, const State& state) {
  const auto& type = state_type<State>();
  if (!type) return type.error();
  std::string packed;
  packed.reserve(256);
  try {
    writer out{packed, call.limits()};
    out.text(*type);
    codec<State>::write(out, state);
  } catch (const codec_error& error) {
    return unsavable_state(error);
  }
  return call.actors().save(std::move(packed));
}

template <class State>
result<bool> restore_state(port& call, State& state) {
  const auto& type = state_type<State>();
  if (!type) return type.error();
  return call.actors().restore(*type, [&state](reader& in) {
    State saved = codec<State>::read(in);
    in.expect_end();
    state = std::move(saved);
  });
}

}  // namespace bulkhead::detail
