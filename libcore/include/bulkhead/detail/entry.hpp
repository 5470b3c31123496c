#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <typeindex>
#include <vector>

#include <bulkhead/detail/bytes.hpp>

namespace bulkhead::detail {

class port;
struct entry;

/// Decodes `argument`, runs the user's code on `self` and answers through the port.
using invoker = std::function<void(void* self, std::string& argument, port&)>;
using constructor = std::shared_ptr<void> (*)(std::string& argument, port&);

struct native_types {
  std::type_index argument;
  std::type_index result;
  bool streams = false;
  /// The values that the function takes, one by one.
  std::vector<std::type_index> parameters{};
};

struct method_entry {
  std::string name;
  std::string signature;
  invoker invoke;
  native_types types = {typeid(void), typeid(void)};
  const entry* owner = nullptr;
  std::uint32_t number = 0;  ///< The position in `owner->methods`.
  /// Names the method in a message to an actor. It is a hash of the name and the signature.
  std::uint64_t key = 0;
};

enum class entry_kind : std::uint8_t { task, behaviour, command };

/// Something that a worker can be started for. A task is an entry with one method and no state.
struct entry {
  entry_kind kind = entry_kind::task;
  std::string name{};
  std::string version{};
  std::string signature{};
  constructor construct = nullptr;
  std::vector<std::shared_ptr<const method_entry>> methods{};
  /// Declared after `init`, so worker processes do not know it.
  bool late = false;
  /// A task that takes a context, or whose function is not known here.
  bool may_nest = false;
  /// Names a behaviour in an actor's address. It is a hash of the name.
  std::uint32_t key = 0;
  /// A behaviour's class.
  std::type_index type = typeid(void);
};

std::shared_ptr<entry> declare_task(std::string name, std::string signature, invoker invoke);
std::shared_ptr<entry> declare_behaviour(std::string name, std::string version,
                                         std::string signature, constructor construct,
                                         std::type_index type);
std::shared_ptr<const method_entry> declare_method(const std::shared_ptr<entry>& owner,
                                                   std::string name, std::string signature,
                                                   native_types types, invoker invoke);
std::shared_ptr<entry> command_entry();

/// The library's way into its public handles.
struct access {
  static const auto& entry_of(const auto& handle) { return handle.entry_; }
  static auto& state_of(auto& handle) { return handle.state_; }

  template <class Handle, class... Arguments>
  static Handle make(Arguments&&... arguments) {
    return Handle(std::forward<Arguments>(arguments)...);
  }
};

const auto& entry_of(const auto& handle) { return access::entry_of(handle); }

}  // namespace bulkhead::detail
