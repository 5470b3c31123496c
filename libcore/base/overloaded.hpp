#pragma once

namespace bulkhead::internal {

/// Joins lambdas into one visitor.
template <class... Fs>
struct overloaded : Fs... {
  using Fs::operator()...;
};

template <class... Fs>
overloaded(Fs...) -> overloaded<Fs...>;

}  // namespace bulkhead::internal
