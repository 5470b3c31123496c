#pragma once

#include <cstddef>
#include <functional>
#include <initializer_list>
#include <iterator>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include <bulkhead/detail/arguments.hpp>
#include <bulkhead/detail/hand_over.hpp>
#include <bulkhead/detail/message.hpp>
#include <bulkhead/detail/narrowing.hpp>
#include <bulkhead/outcome.hpp>

// The typed ends of a run. Everything between them handles encoded items and is compiled once.
namespace bulkhead::detail {

/// An encoded item. A large string is borrowed from a caller that outlives the run.
struct payload {
  std::string owned{};
  std::string_view borrowed{};

  std::string_view bytes() const { return borrowed.empty() ? owned : borrowed; }
};

template <class A>
result<payload> encode_argument(const A& value, const message_limits& limits,
                                [[maybe_unused]] bool may_borrow = false) {
  try {
    if constexpr (std::same_as<A, std::string>) {
      constexpr std::size_t worth_borrowing = 1U << 16U;
      if (std::string unused; may_borrow && value.size() >= worth_borrowing) {
        return payload{.borrowed = encode_view(value, unused, limits)};
      }
    }
    if constexpr (is_arguments<A>) {
      if (!value.values()) return value.values().error();
      return payload{encode(*value.values(), limits)};
    } else {
      return payload{encode(value, limits)};
    }
  } catch (const std::exception& error) {
    return unsendable_argument(error);
  }
}

class item_source {
 public:
  item_source() = default;
  item_source(const item_source&) = delete;
  item_source& operator=(const item_source&) = delete;
  virtual ~item_source() = default;

  /// The next item, or nothing if there is none at the moment.
  virtual std::optional<result<payload>> next(const message_limits& limits) = 0;
  /// No item will follow. Never waits for input.
  virtual bool exhausted() = 0;
  /// Whether `next` may wait for input.
  virtual bool may_block() const { return false; }
  /// The number of items, if known beforehand.
  virtual std::optional<std::size_t> size() { return std::nullopt; }
  /// Asks for `wake` to be called whenever `next` or `exhausted` may have a new answer.
  virtual void subscribe(const std::function<void()>& /*wake*/) {}
};

class item_sink {
 public:
  item_sink() = default;
  item_sink(const item_sink&) = delete;
  item_sink& operator=(const item_sink&) = delete;
  virtual ~item_sink() = default;

  /// Whether the run ends at its first failure, which then becomes the run's own.
  virtual bool fail_fast() const { return false; }
  /// Takes one item's outcome. A value that does not decode is handed back as a failure.
  virtual std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                                      const message_limits& limits) = 0;
};

/// The item of a single call, which outlives the run.
template <class A>
class one_source final : public item_source {
 public:
  explicit one_source(const A& item) : item_{item} {}

  std::optional<result<payload>> next(const message_limits& limits) override {
    if (std::exchange(taken_, true)) return std::nullopt;
    return encode_argument(item_, limits, true);
  }
  bool exhausted() override { return taken_; }
  std::optional<std::size_t> size() override { return 1; }

 private:
  const A& item_;
  bool taken_ = false;
};

template <class Range, class A>
concept range_of = requires(Range& range) {
  { *std::ranges::begin(range) } -> std::convertible_to<A>;
};

/// Reads a range, which it owns unless `Range` is a reference.
template <class A, class Range>
class range_source final : public item_source {
 public:
  explicit range_source(Range range) : range_(std::forward<Range>(range)) {}

  std::optional<result<payload>> next(const message_limits& limits) override {
    // Advancing an input iterator may block, so it is put off until the next item is wanted.
    if (std::exchange(consumed_, false)) ++position_;
    if (exhausted()) return std::nullopt;
    auto item = encode_item(*position_, limits);
    if constexpr (std::forward_iterator<iterator>) {
      ++position_;
    } else {
      consumed_ = true;
    }
    return item;
  }

  bool exhausted() override { return !consumed_ && position_ == std::ranges::end(range_); }

  bool may_block() const override { return !std::forward_iterator<iterator>; }

  std::optional<std::size_t> size() override {
    if constexpr (requires { std::ranges::size(range_); }) return std::ranges::size(range_);
    return std::nullopt;
  }

 private:
  using iterator = decltype(std::ranges::begin(std::declval<Range&>()));
  static constexpr bool items_stay_put = std::is_reference_v<Range> &&
                                         std::contiguous_iterator<iterator> &&
                                         std::same_as<std::iter_value_t<iterator>, A>;

  template <class Item>
  static result<payload> encode_item(Item&& item, const message_limits& limits) {
    if (auto mistake = check_fit<A>(item)) return std::move(*mistake);
    if constexpr (is_arguments<A> && requires {
                    requires std::same_as<std::remove_cvref_t<Item>, typename A::tuple>;
                  }) {
      return encode_argument(item, limits);
    } else {
      return encode_argument<A>(std::forward<Item>(item), limits, items_stay_put);
    }
  }

  Range range_;
  iterator position_ = std::ranges::begin(range_);
  bool consumed_ = false;
};

/// Decodes each outcome and hands it to `F`.
template <class R, class F>
class each_sink final : public item_sink {
 public:
  explicit each_sink(F sink) : sink_(std::forward<F>(sink)) {}

  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const message_limits& limits) override {
    const bool arrived = item.has_value();
    outcome<R> decoded{decode_reply<R>(item, limits), item.usage};
    std::optional<failure> unreadable;
    if (!decoded) decoded.error().index = index;
    if (!decoded && arrived) unreadable = decoded.error();
    if constexpr (sink_of<F, outcome<R>, std::size_t>) {
      hand_over(sink_, decoded, index);
    } else if constexpr (sink_of<F, outcome<R>>) {
      hand_over(sink_, decoded);
    } else {
      static_assert(refused<F>, "the sink must take an index and an outcome, or just the outcome");
    }
    return unreadable;
  }

 private:
  F sink_;
};

/// Keeps the one result of a single call.
template <class R>
class one_sink final : public item_sink {
 public:
  bool fail_fast() const override { return true; }

  std::optional<failure> take(std::size_t /*index*/, outcome<std::string>& item,
                              const message_limits& limits) override {
    cost_ = item.usage;
    auto& decoded = value_.emplace(decode_reply<R>(item, limits));
    return decoded ? std::nullopt : std::optional{std::move(decoded.error())};
  }

  result<R> finish(result<void> ended) {
    if (ended) return std::move(value_.value());
    ended.error().index.reset();
    return std::move(ended.error());
  }

  const usage& cost() const { return cost_; }

 private:
  usage cost_;
  std::optional<result<R>> value_;
};

/// What `map` returns: nothing but success if the task has no value.
template <class R>
using all_of = result<std::conditional_t<std::is_void_v<R>, void, std::vector<R>>>;

/// Collects values in input order, for calls that want all of them or none.
template <class R>
class all_sink final : public item_sink {
 public:
  bool fail_fast() const override { return true; }

  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const message_limits& limits) override {
    auto decoded = decode_reply<R>(item, limits);
    if (!decoded) return std::move(decoded.error());
    if constexpr (!std::is_void_v<R>) {
      if (index >= values_.size()) values_.resize(index + 1);
      values_[index].emplace(std::move(*decoded));
    }
    return std::nullopt;
  }

  all_of<R> finish(result<void> ended) {
    if (!ended) return std::move(ended.error());
    if constexpr (std::is_void_v<R>) {
      return {};
    } else {
      std::vector<R> all;
      all.reserve(values_.size());
      for (auto& value : values_) all.push_back(std::move(value.value()));
      return all;
    }
  }

 private:
  std::vector<std::optional<std::conditional_t<std::is_void_v<R>, char, R>>> values_;
};

}  // namespace bulkhead::detail
