#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "loopcast/export.h"
#include "loopcast/layout.hpp"

namespace loopcast {

class Runtime;

namespace detail {
struct ArrayState;
}  // namespace detail

enum class ElementType { int8, uint8, int16, uint16, int32, uint32, int64, uint64, float32, float64 };

template <class T>
constexpr ElementType element_type_of() {
  static_assert(std::is_arithmetic_v<T> && sizeof(T) <= 8, "elements are integers, float or double");
  if constexpr (std::is_floating_point_v<T>) {
    return sizeof(T) == 4 ? ElementType::float32 : ElementType::float64;
  } else {
    const int doublings = (sizeof(T) >= 2) + (sizeof(T) >= 4) + (sizeof(T) >= 8);
    return static_cast<ElementType>((2 * doublings) + (std::is_unsigned_v<T> ? 1 : 0));
  }
}

/// What an element is: a number, a complex number, or a struct without pointers.
struct ElementFormat {
  enum class Kind { number, complex, structure };

  constexpr ElementFormat(ElementType number) : part(number) {}
  constexpr ElementFormat(Kind whole, ElementType type, std::size_t count) : kind(whole), part(type), parts(count) {}

  Kind kind = Kind::number;
  ElementType part;  ///< for a struct, the unsigned integer of its alignment
  std::size_t parts = 1;
};

template <class T>
constexpr ElementFormat element_format_of() {
  using Value = std::remove_const_t<T>;
  if constexpr (std::is_same_v<Value, std::complex<float>> || std::is_same_v<Value, std::complex<double>>) {
    return {ElementFormat::Kind::complex, element_type_of<typename Value::value_type>(), 2};
  } else if constexpr (std::is_class_v<Value>) {
    static_assert(std::is_trivially_copyable_v<Value>, "a struct as an element must be one that C could declare");
    const int doublings = (alignof(T) >= 2) + (alignof(T) >= 4) + (alignof(T) >= 8);
    return {ElementFormat::Kind::structure, static_cast<ElementType>((2 * doublings) + 1), sizeof(T) >> doublings};
  } else {
    return element_type_of<T>();
  }
}

/// Elements of this rank that follow each other, both in memory and along one dimension.
struct LocalRun {
  const std::int64_t* first;  ///< the global index of the first element
  std::size_t dimension;      ///< the index that grows along the run: the last, or the first if column-major
  std::int64_t count;
  void* data;
};

/// A box of elements that this rank holds. The one at `first + k` lies the sum of `k[d] * strides[d]` elements past
/// `data`.
struct LocalBox {
  Shape first;
  Shape count;
  Shape strides;
  void* data;
  std::shared_ptr<const void> storage;  ///< keeps an `Array`'s memory allocated, even once its elements have moved on
};

/// An `Array` or a `View` whose element type is known only at run time. Its functions are collective, but for
/// the four that describe it.
class LOOPCAST_API AnyArray {
 public:
  using RunVisitor = std::function<void(const LocalRun&)>;

  /// An array of zeros in loopcast's own memory.
  AnyArray(const Runtime& runtime, ElementFormat format, const Shape& shape);
  /// The same, with the elements on the ranks that the layout names, for good. It takes only a `Shape`, so that `{}`
  /// remains a null pointer for a view.
  template <class Fixed, std::enable_if_t<std::is_same_v<Fixed, Shape>, int> = 0>
  AnyArray(const Runtime& runtime, ElementFormat format, const Fixed& shape, const Layout& layout)
      : AnyArray(runtime, layout, format, shape) {}
  /// A view of the caller's memory. `data` is the first stored cell, ghosts included.
  AnyArray(const Runtime& runtime, ElementFormat format, void* data, const Layout& layout);
  /// A view that is never written.
  AnyArray(const Runtime& runtime, ElementFormat format, const void* data, const Layout& layout);
  AnyArray(AnyArray&& other) noexcept;
  AnyArray& operator=(AnyArray&& other) noexcept;
  ~AnyArray();

  [[nodiscard]] const Shape& shape() const;
  [[nodiscard]] std::int64_t size() const;
  /// Of a complex number or a struct, that of its parts.
  [[nodiscard]] ElementType element_type() const;
  [[nodiscard]] ElementFormat element_format() const;

  /// Visits this rank's elements in place. Those of a constant array must not be written.
  void for_each_run(const RunVisitor& visit);
  void for_each_run(const RunVisitor& visit) const;
  /// The same as boxes, in row-major order: one for each block of a cyclic layout, and otherwise at most one. They
  /// show the elements until the array's next use. Those of a constant array must not be written.
  [[nodiscard]] std::vector<LocalBox> local_boxes();
  [[nodiscard]] std::vector<LocalBox> local_boxes() const;

  /// Reads a .npy file of this shape. Another element type is converted, if that changes no value.
  void load(const std::string& path);
  /// Writes a .npy file under a temporary name, and then renames it.
  void save(const std::string& path) const;

 protected:
  AnyArray(const Runtime& runtime, const Layout& layout, ElementFormat format, const Shape& shape);

  /// Lets `write` set every run. If `may_throw`, it writes to a copy, so that a failure changes nothing.
  void overwrite(const RunVisitor& write, bool may_throw);
  /// `place` is asked, on the root alone, for room for all elements.
  void gather_to(const std::function<void*()>& place, int root) const;
  void scatter_from(const void* whole, std::size_t count, int root);
  void read_element(const Shape& index, void* value) const;
  void write_element(const Shape& index, const void* value);
  [[noreturn]] void refuse_callback() const;

 private:
  friend struct detail::Internals;
  std::unique_ptr<detail::ArrayState> state_;
};

/// What `Array<T>` and `View<T>` have in common. All functions are collective.
template <class T>
class TypedArray : public AnyArray {
 public:
  using Value = std::remove_const_t<T>;
  static_assert(!std::is_same_v<Value, bool>, "hold the elements of a _Bool array as std::uint8_t");

  /// Sets each element to `function(i, j, ...)`, called on the rank that holds it. If that throws, the old values
  /// stay; to do without the second copy that this takes, declare the function noexcept.
  template <class Function>
  void fill(Function function) {
    Setter<Function> set{function};
    with_indices<Value>(set, [&](const RunVisitor& visit, bool may_throw) { overwrite(visit, may_throw); });
  }

  /// Calls `function(element, i, j, ...)` with a reference to each element of this rank.
  template <class Function>
  void for_each_local(Function function) {
    with_indices<T>(function, [&](const RunVisitor& visit, bool) { for_each_run(visit); });
  }
  template <class Function>
  void for_each_local(Function function) const {
    with_indices<const T>(function, [&](const RunVisitor& visit, bool) { for_each_run(visit); });
  }

  /// All elements in row-major order on `root`, and nothing elsewhere.
  [[nodiscard]] std::vector<Value> gather(int root) const {
    std::vector<Value> whole;
    gather_to(
        [&] {
          whole.resize(static_cast<std::size_t>(size()));
          return whole.data();
        },
        root);
    return whole;
  }
  /// Takes all elements in row-major order from `root`. The other ranks' vectors are ignored.
  void scatter(const std::vector<Value>& whole, int root) { scatter_from(whole.data(), whole.size(), root); }

  /// One element, on every rank.
  [[nodiscard]] Value get(const Shape& index) const {
    Value value{};
    read_element(index, &value);
    return value;
  }
  void set(const Shape& index, Value value) { write_element(index, &value); }

 protected:
  using AnyArray::AnyArray;

 private:
  static constexpr std::size_t most_dimensions = 8;

  /// As a generic lambda, GCC 12 finds that it cannot be called if `function` is a `std::function`.
  template <class Function>
  struct Setter {
    Function& function;

    template <class... Index, class = std::invoke_result_t<Function&, Index&...>>
    void operator()(Value& element, Index... index) const noexcept(std::is_nothrow_invocable_v<Function&, Index&...>) {
      element = static_cast<Value>(function(index...));
    }
  };

  /// Hands `walk` a visitor that calls `function` with an element and as many indices as the array has dimensions.
  template <class Element, class Function, class Walk, std::size_t... Dimension>
  void with_indices(Function& function, const Walk& walk, std::index_sequence<Dimension...> = {}) const {
    constexpr std::size_t count = sizeof...(Dimension);
    if (count != shape().size()) {
      if constexpr (count < most_dimensions) {
        with_indices<Element>(function, walk, std::make_index_sequence<count + 1>{});
      }
    } else if constexpr (!takes<Element, Function, Dimension...>()) {
      refuse_callback();
    } else {
      const auto visit = [&](const LocalRun& run) {
        auto* elements = static_cast<Element*>(run.data);
        for (std::int64_t k = 0; k < run.count; ++k) {
          function(elements[k], (run.first[Dimension] + (Dimension == run.dimension ? k : 0))...);
        }
      };
      walk(visit, !std::is_nothrow_invocable_v<Function&, Element&, IndexFor<Dimension>...>);
    }
  }

  template <std::size_t Dimension>
  using IndexFor = std::enable_if_t<Dimension <= most_dimensions, std::int64_t>;

  template <class Element, class Function, std::size_t... Dimension>
  static constexpr bool takes() {
    if constexpr (sizeof...(Dimension) == 0) {
      return false;
    } else {
      return std::is_invocable_v<Function&, Element&, IndexFor<Dimension>...>;
    }
  }
};

/// An array that loopcast spreads over the ranks. It starts as zeros, stays in the layout that the last nest left
/// it in, and moves only when another nest gains by it.
template <class T>
class Array : public TypedArray<T> {
 public:
  /// Collective.
  Array(const Runtime& runtime, const Shape& shape) : TypedArray<T>(runtime, element_format_of<T>(), shape) {}
  /// Collective. Its elements stay on the ranks that the layout names. How each rank stores them is loopcast's choice.
  Array(const Runtime& runtime, const Shape& shape, const Layout& layout)
      : TypedArray<T>(runtime, element_format_of<T>(), shape, layout) {}
};

/// Memory that the application owns, seen as one array. Results come back in its layout. A `View<const T>` is
/// never written.
template <class T>
class View : public TypedArray<T> {
 public:
  /// Collective. `data` is the first stored cell, ghosts included; it may be null on a rank that holds nothing.
  View(const Runtime& runtime, T* data, const Layout& layout)
      : TypedArray<T>(runtime, element_format_of<T>(), data, layout) {}
};

/// Collective. Copies all elements between arrays or views of one shape and element type.
LOOPCAST_API void redistribute(const AnyArray& from, AnyArray& to);
inline void redistribute(const AnyArray& from, AnyArray&& to) {
  redistribute(from, to);
}

/// Collective. The block-cyclic `layout` with its ranks renumbered, so that much of `source` stays where it is when
/// it is redistributed to that layout.
LOOPCAST_API Layout relabel(const Layout& layout, const AnyArray& source);

}  // namespace loopcast
