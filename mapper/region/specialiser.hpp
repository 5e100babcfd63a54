#pragma once

// Runs a loop symbolically, each statement once. Pointers are followed in the actual memory, which leaves guards.
//
// Some choices need to know what comes later, such as whether a loop will change a scalar. Those are hindsight: a pass
// assumes the best, notes what it learns, and is repeated until it learns nothing.

#include <deque>
#include <map>
#include <set>

#include "mapper/region/address.hpp"
#include "mapper/region/specialise.hpp"

namespace loopcast::control {

/// Names a storage alike in all passes: an `Object`, a `Variable`, or the `Node` of an allocation.
using StorageKey = const void*;
using CellKey = std::pair<StorageKey, std::int64_t>;
using PlaneKey = std::pair<StorageKey, Type>;

struct Hindsight {
  std::map<const Node*, std::set<CellKey>> assigned{};  ///< by a loop, and by all of it but its increment
  std::set<PlaneKey> indexed{};                         ///< at offsets that vary
  std::set<PlaneKey> written{};
  std::set<CellKey> walking{};  ///< pointers whose offsets vary
  std::set<const Node*> unrolled{};
  bool operator==(const Hindsight&) const = default;
};

/// Thrown where the loop cannot be specialised.
struct Obstacle {
  std::string cause;
};

class Specialiser {
 public:
  Specialiser(const Routine& routine, const Facts& facts, Memory& memory, const Site& site, const Hindsight& known,
              Hindsight& learnt, bool fixes_offsets);

  void run();
  Residual residual;

 private:
  /// An object outside the loop, or a variable or a block of memory within it.
  struct Storage {
    StorageKey key = nullptr;
    std::string name{};
    const Record* record = nullptr;
    Stride size{};
    bool is_small = false;
    Object* outer = nullptr;
    int object = -1;  ///< its number among the guards
    int variable = -1;
    int block = 0;  ///< in which it is declared
    std::map<std::int64_t, int> cells{};
    std::map<Type, int> arrays{};
  };
  /// What is known at one point.
  struct State {
    bool is_reachable = true;
    std::map<CellKey, Expr> numbers{};
    std::map<CellKey, Address> pointers{};
    std::set<CellKey> changed{};  ///< perhaps, of those outside the loop
  };
  struct PendingJump {
    int label = -1;  ///< of the residual
    State state{};
    std::vector<int> blocks{};  ///< that all jumps to it are in
  };
  struct OpenLoop {
    const Node* node = nullptr;
    int first_block = 0;
    std::vector<int> counters{};
    std::int64_t turns = -1;  ///< if they are few and constant
    bool is_in_increment = false;
    bool indexes_small_storage = false;
    bool has_long_loop = false;
  };

  // specialiser_statements.cpp
  void statement(const Node& node);
  void emit(Step step);
  Steps collect(const std::function<void()>& action);
  static void merge(State& into, const State& other);
  void branch(const Expr& condition, const SourcePlace& place, const std::function<void()>& then,
              const std::function<void()>& otherwise);
  void jump(const Node& node);
  void label(const Node& node);
  void require_no_jump_into(const Node& node);
  void loop(const Node& node);
  bool unroll(const Node& node);
  std::vector<Counter> take_counters(const Node& node, Steps& increment, const State& before);
  [[nodiscard]] std::int64_t constant_turns(const Step& loop) const;
  [[nodiscard]] bool is_idle(const Steps& steps, const Expr& value) const;
  void copy(const Address& to, const std::optional<Address>& from, const Record& record, const Node& node);
  void for_each_item(const Expr& count, const SourcePlace& place, const std::function<void(const Expr&)>& body);

  // specialiser_values.cpp
  Expr value(const Node& node);
  Expr operation(const Node& node);
  Expr lazy_operation(const Node& node);
  Expr decided(Expr condition);
  std::optional<std::int64_t> guarded_value(const Expr& expr);
  Address pointer(const Node& node);
  Stride stride_of(const Node& node, std::size_t first_extent);
  Expr difference(const Address& first, const Address& second, const Stride& unit);
  Expr compare(const Node& node);
  void call(const Node& node, Expr* number, Address* address);
  Expr held(Expr value, const SourcePlace& place);

  // specialiser_storage.cpp
  int storage_of(Object& object);
  Address address_of(int variable);
  Address follow(Pointer pointer, Guards::Link link);
  int declare(Storage storage, const SourcePlace& place);
  int declare(int variable, Stride size);
  Address allocate(const Node& node);
  Storage& accessed(const Address& address);
  std::optional<std::int64_t> cell_offset(Address& address, Type type, bool is_pointer, bool is_write);
  int cell_of(int storage, std::int64_t offset, Type type);
  [[nodiscard]] static std::string name_of(const Storage& storage, std::int64_t offset);
  Expr input(int storage, std::int64_t offset, Type type);
  Expr literal(const std::string& name, std::int64_t value);
  Expr element(const Address& address, Type type, const Node& node);
  std::optional<Expr> table_entry(const Address& address, Type type);
  Expr load(Address address, Type type, const Node& node);
  void store(Address address, Expr value, const Node& node);
  void note_assignment(const Storage& storage, const CellKey& key);
  Address load_pointer(Address address);
  Address row_of(const Address& address);
  void store_pointer(Address address, Address value, const SourcePlace& place);
  int walking_cell(int storage, std::int64_t offset, const Address& target);
  void find_frames();
  void find_results();

  const Routine& routine_;
  const Facts& facts_;
  Memory& memory_;
  const Site& site_;
  const Hindsight& known_;
  Hindsight& learnt_;
  bool fixes_offsets_;

  std::deque<Storage> storages_;
  std::map<int, int> locals_;         ///< by variable, its latest storage
  std::vector<Address> addresses_;    ///< by element
  std::map<int, int> walk_targets_;   ///< by cell, the storage in which it walks
  std::map<int, int> cell_storages_;  ///< by cell
  State state_;
  Steps steps_;  ///< of the innermost open block
  std::vector<int> blocks_{0};
  int block_count_ = 1;
  std::map<int, PendingJump> jumps_;  ///< by the routine's label
  int label_count_ = 0;
  std::vector<OpenLoop> loops_;
  std::vector<int> callers_;
  int step_count_ = 0;
  int depth_ = 0;
};

}  // namespace loopcast::control
