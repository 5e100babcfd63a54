// Loads and stores. A small storage whose offsets are constant is split into cells; anything else is an array.

#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/region/specialiser.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {

using Op = Expr::Op;

namespace {

constexpr std::int64_t pointer_bytes = sizeof(Pointer);
constexpr std::int64_t most_bytes_in_cells = 4096;
constexpr std::int64_t most_table_entries = 64;

/// A cell is found again by its value only while that is cheap to repeat.
bool is_worth_knowing(const Expr& value) {
  return is_fixed(value) && node_count(value) <= (is_floating(value.type) ? 1 : 64);
}

}  // namespace

int Specialiser::storage_of(Object& object) {
  const auto known = std::ranges::find(storages_, &object, &Storage::outer);
  if (known != storages_.end()) return static_cast<int>(known - storages_.begin());
  storages_.push_back({&object,
                       object.name,
                       object.record,
                       {object.bytes},
                       object.is_small(),
                       &object,
                       static_cast<int>(residual.guards.objects.size())});
  residual.guards.objects.push_back({object.bytes, object.record});
  return static_cast<int>(storages_.size()) - 1;
}

/// Where a pointer from outside the loop leads. The link says where it was found.
Address Specialiser::follow(Pointer pointer, Guards::Link link) {
  const auto [object, offset] = memory_.locate(pointer);
  const Address target = object == nullptr ? Address{} : Address{storage_of(*object), offset};
  link.to = {object == nullptr ? -1 : storages_[target.storage].object, offset};
  std::vector<Guards::Link>& links = residual.guards.links;
  if (std::ranges::none_of(links, [&](const Guards::Link& each) {
        return each.variable == link.variable && each.from == link.from && each.step == link.step;
      }))
    links.push_back(link);
  return target;
}

Address Specialiser::address_of(int variable) {
  if (locals_.contains(variable)) return {locals_.at(variable)};
  const int function = routine_.variables[variable].function;
  if (function >= 0 && function != site_.function) throw Obstacle{"it jumps past a declaration"};
  const Address address = follow(site_.address_of(variable), {variable});
  storages_[address.storage].variable = variable;
  return address;
}

/// Its cells and arrays are entered in the step once they are all known.
int Specialiser::declare(Storage storage, const SourcePlace& place) {
  storage.is_small = storage.size.extents.empty() && storage.size.bytes <= most_bytes_in_cells;
  storage.block = blocks_.back();
  const auto is_own = [&](const auto& entry) { return entry.first.first == storage.key; };
  std::erase_if(state_.numbers, is_own);
  std::erase_if(state_.pointers, is_own);
  storages_.push_back(std::move(storage));
  const int id = static_cast<int>(storages_.size()) - 1;
  emit({.kind = Step::Kind::declare, .place = place, .id = id});
  return id;
}

int Specialiser::declare(int variable, Stride size) {
  const Variable& declared = routine_.variables[variable];
  return locals_[variable] =
             declare({&declared, declared.name, &routine_.records[declared.record], std::move(size)}, declared.place);
}

/// Memory that an iteration allocates is like an array that it declares.
Address Specialiser::allocate(const Node& node) {
  const Record* record = node.id >= 0 ? &routine_.records[node.id] : nullptr;
  const Address block{declare({&node, "allocated", record, stride_of(node, 0)}, node.place)};
  if (node.value.integer == 0) return block;
  const std::optional<Expr> count =
      record != nullptr ? quotient(storages_[block.storage].size, {record->bytes}) : std::nullopt;
  if (!count) throw Obstacle{"it allocates zeros of no certain type"};
  for_each_item(*count, node.place, [&](const Expr& item) {
    Address each = block;
    each.add(item, {record->bytes});
    copy(each, std::nullopt, *record, node);
  });
  return block;
}

Specialiser::Storage& Specialiser::accessed(const Address& address) {
  if (address.storage < 0) throw Obstacle{"it may follow a null pointer"};
  Storage& storage = storages_[address.storage];
  if (storage.record == nullptr || storage.record->has_overlaps())
    throw Obstacle{"it uses " + storage.name + ", which is a union or has no type"};
  if (std::ranges::count(blocks_, storage.block) == 0)
    throw Obstacle{"it uses memory that an inner block has allocated"};
  return storage;
}

/// The offset of the access if it is to a cell.
std::optional<std::int64_t> Specialiser::cell_offset(Address& address, Type type, bool is_pointer, bool is_write) {
  const Storage& storage = accessed(address);
  if (!storage.is_small) return std::nullopt;
  // The sizes and pointers of `level[k]` must be known, so the loop is specialised on such a k.
  const auto is_table = [&] {
    if (!storage.record->has_pointers()) return !is_floating(type) && !is_write;
    return !is_row_entry(*storage.record) || storage.size.bytes <= 16 * storage.record->bytes ||
           !memory_.rows_in(*storage.outer);
  };
  const auto is_invariant = [](const Term& term) {
    return is_fixed(term.index) && !contains(term.index, Op::index) && term.stride.extents.empty();
  };
  if (storage.outer != nullptr && std::ranges::all_of(address.terms, is_invariant) && is_table()) {
    for (Term& term : address.terms) {
      if (const std::optional<std::int64_t> known = guarded_value(term.index)) term.index = number(Type::i64, *known);
    }
  }

  const PlaneKey plane{storage.key, type};
  if (is_write && !is_pointer) learnt_.written.insert(plane);
  const std::optional<std::int64_t> offset = address.offset();
  if (!offset) {
    if (!is_pointer) learnt_.indexed.insert(plane);
    std::vector<OpenLoop*> culprits;
    bool is_curable = true;
    for (const Term& term : address.terms) {
      is_curable &= is_fixed(term.index) && !contains(term.index, Op::argument) &&
                    (term.stride.extents.empty() || is_false(term.index));
      loopcast::for_each_node(term.index, [&](const Expr& node) {
        const auto owner = std::ranges::find_if(
            loops_, [&](const OpenLoop& open) { return std::ranges::count(open.counters, node.id) > 0; });
        if (node.op != Op::index) return;
        is_curable &= owner != loops_.end() && owner->turns >= 0;
        if (is_curable) culprits.push_back(&*owner);
      });
    }
    for (OpenLoop* open : culprits) {
      open->indexes_small_storage |= is_curable;
      if (is_curable && is_pointer) learnt_.unrolled.insert(open->node);
    }
    return std::nullopt;
  }
  if (*offset < 0 || *offset >= storage.size.bytes) {
    if (!is_pointer) learnt_.indexed.insert(plane);  // as an element, it gets its range checked if it is ever reached
    return std::nullopt;
  }
  const Field* field = storage.record->field_at(*offset);
  if (field == nullptr || field->type != type || field->is_pointer != is_pointer ||
      *offset % static_cast<std::int64_t>(size_of(type)) != 0)
    throw Obstacle{"it reads or writes " + storage.name + " as another type"};
  const bool is_array =
      !is_pointer && known_.indexed.contains(plane) && (known_.written.contains(plane) || storage.outer == nullptr);
  return is_array ? std::nullopt : offset;
}

std::string Specialiser::name_of(const Storage& storage, std::int64_t offset) {
  const Field& field = *storage.record->field_at(offset);
  std::string name = storage.name + (field.name.empty() ? "" : "_" + field.name);
  if (storage.size.bytes > storage.record->bytes || field.count > 1)
    name += "_" + std::to_string(offset / static_cast<std::int64_t>(size_of(field.type)));
  return name;
}

int Specialiser::cell_of(int storage, std::int64_t offset, Type type) {
  Storage& home = storages_[storage];
  const auto [entry, is_new] = home.cells.try_emplace(offset, residual.cells.size());
  if (is_new) residual.cells.push_back({name_of(home, offset), type, {home.object, offset}});
  cell_storages_[entry->second] = storage;
  return entry->second;
}

/// The value on entry of a number outside the loop.
Expr Specialiser::input(int storage, std::int64_t offset, Type type) {
  const Storage& home = storages_[storage];
  std::vector<Input>& inputs = residual.inputs;
  const auto id = std::ranges::find(inputs, Spot{home.object, offset}, &Input::spot) - inputs.begin();
  if (id == std::ssize(inputs))
    inputs.push_back(
        {name_of(home, offset), type, {home.object, offset}, memory_.load(home.outer->start + offset, type, false)});
  const Expr argument{.op = Op::argument, .type = type, .id = static_cast<int>(id)};
  const bool is_constant =
      home.variable >= 0 && !is_floating(type) &&
      (facts_.is_enumerated(home.variable) ||
       (facts_.is_table(home.variable) && !routine_.variables[home.variable].extents.empty()) ||
       (routine_.variables[home.variable].is_const && routine_.variables[home.variable].function < 0));
  if (is_constant) return number(type, guarded_value(argument).value());
  // A constant of the file never changes.
  const bool is_literal = home.variable >= 0 && routine_.variables[home.variable].is_const &&
                          routine_.variables[home.variable].function < 0;
  return is_literal ? Expr{.type = type, .value = inputs[id].value} : argument;
}

/// A number that the guards fix. As an input it keeps the kernel the same for other values.
Expr Specialiser::literal(const std::string& name, std::int64_t value) {
  std::vector<Input>& inputs = residual.inputs;
  const auto id = std::ranges::find_if(
                      inputs, [&](const Input& each) { return each.spot.object < 0 && each.value.integer == value; }) -
                  inputs.begin();
  if (id == std::ssize(inputs)) inputs.push_back({name, Type::i64, {}, {.integer = value}});
  return {.op = Op::argument, .type = Type::i64, .id = static_cast<int>(id)};
}

Expr Specialiser::element(const Address& address, Type type, const Node& node) {
  Storage& storage = accessed(address);
  const auto [entry, is_new] = storage.arrays.try_emplace(type, residual.arrays.size());
  if (is_new) residual.arrays.push_back({storage.name, type, storage.object});
  addresses_.push_back(address);
  residual.elements.push_back({entry->second, {}, node.place, node.text.empty() ? storage.name : node.text});
  return {.op = Op::load, .type = type, .id = static_cast<int>(residual.elements.size()) - 1};
}

/// An entry of a constant table of integers, as a choice among constants. So it may stand in a subscript.
std::optional<Expr> Specialiser::table_entry(const Address& address, Type type) {
  const Storage& table = accessed(address);
  const auto size = static_cast<std::int64_t>(size_of(type));
  if (table.variable < 0 || !facts_.is_table(table.variable) || is_floating(type) || !table.record->is_uniform() ||
      table.record->word() != type || table.size.bytes > most_table_entries * size || table.size.bytes == 0)
    return std::nullopt;
  const Expr position = difference(address, {address.storage}, {size});
  if (!is_fixed(position) || position.op == Op::constant) return std::nullopt;
  const std::function<Expr(std::int64_t, std::int64_t)> among = [&](std::int64_t first, std::int64_t last) {
    if (first == last) return input(address.storage, first * size, type);
    const std::int64_t middle = (first + last) / 2;
    Expr low = among(first, middle);
    return choose(apply(Op::less_equal, Type::i32, {position, number(Type::i64, middle)}), std::move(low),
                  among(middle + 1, last));
  };
  return among(0, (table.size.bytes / size) - 1);
}

Expr Specialiser::load(Address address, Type type, const Node& node) {
  if (!state_.is_reachable) return number(type, 0);
  // All vectors of a table have the size of the first.
  const Storage& home = accessed(address);
  if (home.outer != nullptr && is_row_entry(*home.record) && home.record->bytes > pointer_bytes && !address.offset() &&
      memory_.rows_in(*home.outer)) {
    row_of({address.storage});
    return input(address.storage, (address.base + address.member.value_or(0)) % sizeof(VectorCells), type);
  }
  const std::optional<std::int64_t> offset = cell_offset(address, type, false, false);
  if (!offset) {
    const std::optional<Expr> entry = table_entry(address, type);
    return entry ? *entry : element(address, type, node);
  }
  const Storage& storage = storages_[address.storage];
  const CellKey key{storage.key, *offset};
  if (state_.numbers.contains(key)) return state_.numbers.at(key);
  if (storage.outer != nullptr && !state_.changed.contains(key)) return input(address.storage, *offset, type);
  return {.op = Op::local, .type = type, .id = cell_of(address.storage, *offset, type)};
}

void Specialiser::note_assignment(const Storage& storage, const CellKey& key) {
  if (storage.outer != nullptr) state_.changed.insert(key);
  state_.numbers.erase(key);
  state_.pointers.erase(key);
  // What a loop declares starts anew in each of its iterations.
  for (const OpenLoop& open : loops_) {
    if (storage.block >= open.first_block) continue;
    learnt_.assigned[open.node].insert(key);
    if (!open.is_in_increment) learnt_.assigned[&open.node->children[loop_body]].insert(key);
  }
}

void Specialiser::store(Address address, Expr value, const Node& node) {
  if (!state_.is_reachable) return;
  const std::optional<std::int64_t> offset = cell_offset(address, value.type, false, true);
  Expr target{.op = Op::local, .type = value.type};
  if (offset) {
    const CellKey key{storages_[address.storage].key, *offset};
    note_assignment(storages_[address.storage], key);
    if (is_worth_knowing(value)) state_.numbers[key] = value;
    target.id = cell_of(address.storage, *offset, value.type);
  } else {
    target = element(address, value.type, node);
    residual.arrays[residual.elements.back().array].is_written = true;
  }
  emit({.place = node.place, .targets = {target}, .value = std::move(value)});
}

/// An entry of a table of row pointers.
Address Specialiser::row_of(const Address& address) {
  const Storage& table = accessed(address);
  const std::optional<RowTable> rows = table.outer != nullptr ? memory_.rows_in(*table.outer) : std::nullopt;
  const Record* record = rows ? memory_.locate(rows->first).object->record : nullptr;
  if (record == nullptr || rows->step % record->bytes != 0 || address.member.value_or(0) != 0 ||
      std::ranges::any_of(state_.changed, [&](const CellKey& key) { return key.first == table.key; }))
    throw Obstacle{"it picks pointers from " + table.name + ", which are not the rows of one array"};
  const std::int64_t entry = table.record->bytes;
  Address row = follow(rows->first, {.from = {table.object}, .step = rows->step});
  const Expr length = literal(table.name + "_row", rows->step / record->bytes);
  // A table of tables adds a dimension in each turn.
  row.base += address.base / entry * rows->step;
  for (Term term : address.terms) {
    term.stride.bytes = term.stride.bytes / entry * record->bytes;
    term.stride.extents.push_back(length);
    // `a[0][k]` often goes through all rows.
    term.is_dimension &= table.outer->rows.has_value() || !is_false(term.index);
    row.terms.push_back(std::move(term));
  }
  if (row.terms.empty())
    row.terms.push_back({number(Type::i64, 0), {record->bytes, {length}}, table.outer->rows.has_value()});
  return row;
}

/// The cell that counts the steps of a pointer within the storage of `target`.
int Specialiser::walking_cell(int storage, std::int64_t offset, const Address& target) {
  const int cell = cell_of(storage, offset, Type::i64);
  const Storage& home = storages_[storage];
  const std::int64_t unit = unit_of(*accessed(target).record);
  const std::int64_t start = target.base + target.member.value_or(0);
  const Spot origin{storages_[target.storage].object, start - (floor_div(start, unit) * unit)};
  const auto [entry, is_new] = walk_targets_.try_emplace(cell, target.storage);
  if (entry->second != target.storage || (!is_new && residual.cells[cell].target != origin))
    throw Obstacle{"it points " + home.name + " at different objects"};
  if (!is_new) return cell;
  residual.cells[cell].target = origin;
  residual.cells[cell].unit = unit;
  if (home.outer == nullptr) return cell;
  const Pointer now = memory_.load(home.outer->start + offset, Type::u64, true).integer;
  const auto [object, distance] = memory_.locate(now);
  if (object != nullptr && object == storages_[target.storage].outer && (distance - origin.offset) % unit == 0) {
    follow(now, {.from = {home.object, offset}});
    const std::int64_t steps = (distance - origin.offset) / unit;
    residual.cells[cell].initial = steps == 0 ? number(Type::i64, 0) : literal(home.name + "_start", steps);
  }
  return cell;
}

Address Specialiser::load_pointer(Address address) {
  if (!state_.is_reachable) return {};
  const Storage& storage = accessed(address);
  const bool is_row = storage.outer != nullptr && storage.outer->rows;
  const std::optional<std::int64_t> offset = is_row ? std::nullopt : cell_offset(address, Type::u64, true, false);
  if (!offset) return row_of(address);
  const CellKey key{storage.key, *offset};
  if (state_.pointers.contains(key)) return state_.pointers.at(key);
  const auto on_entry = [&] {
    return follow(memory_.load(storage.outer->start + *offset, Type::u64, true).integer,
                  {.from = {storage.object, *offset}});
  };
  if (storage.outer != nullptr && !state_.changed.contains(key)) return on_entry();
  if (learnt_.walking.insert(key).second || !known_.walking.contains(key)) throw Obstacle{"it moves a pointer"};
  const bool has_target = storage.cells.contains(*offset) && walk_targets_.contains(storage.cells.at(*offset));
  if (!has_target && storage.outer == nullptr) throw Obstacle{"it uses " + storage.name + " before it is set"};
  const int id = has_target ? storage.cells.at(*offset) : walking_cell(address.storage, *offset, on_entry());
  const Cell& cell = residual.cells[id];
  const Expr steps =
      state_.numbers.contains(key) ? state_.numbers.at(key) : Expr{.op = Op::local, .type = Type::i64, .id = id};
  return {walk_targets_.at(id), cell.target.offset, std::nullopt, {{steps, {cell.unit}}}};
}

void Specialiser::store_pointer(Address address, Address value, const SourcePlace& place) {
  if (!state_.is_reachable) return;
  const std::optional<std::int64_t> offset = cell_offset(address, Type::u64, true, true);
  const Storage& storage = storages_[address.storage];
  if (!offset || (storage.outer != nullptr && storage.outer->rows))
    throw Obstacle{"it sets the pointers in " + storage.name};
  const CellKey key{storage.key, *offset};
  note_assignment(storage, key);
  value.loosen();
  // The control level needs the last value.
  if (storage.outer != nullptr && (storage.variable < 0 || facts_.is_live_after(site_.loop.id, storage.variable)))
    learnt_.walking.insert(key);
  if (value.storage >= 0 && storages_[value.storage].name == "allocated") storages_[value.storage].name = storage.name;
  if (!known_.walking.contains(key)) {
    for (Term& term : value.terms) term.index = held(std::move(term.index), place);
    state_.pointers[key] = std::move(value);
    return;
  }
  const int cell = walking_cell(address.storage, *offset, value);
  const Stride unit{residual.cells[cell].unit};
  if (!std::ranges::all_of(value.terms, [&](const Term& term) { return quotient(term.stride, unit).has_value(); }))
    throw Obstacle{"it moves " + storage.name + " within a struct"};
  Expr steps = difference(value, {value.storage, residual.cells[cell].target.offset}, unit);
  if (is_worth_knowing(steps)) state_.numbers[key] = steps;
  emit({.place = place, .targets = {{.op = Op::local, .type = Type::i64, .id = cell}}, .value = std::move(steps)});
}

void Specialiser::find_frames() {
  std::vector<std::vector<const Address*>> accesses(residual.arrays.size());
  for (std::size_t at = 0; at < addresses_.size(); ++at)
    accesses[residual.elements[at].array].push_back(&addresses_[at]);
  for (std::size_t id = 0; id < accesses.size(); ++id) {
    const Storage& storage = storages_[accesses[id][0]->storage];
    Array& array = residual.arrays[id];
    array.name = storage.name + (storage.arrays.size() > 1 ? std::string("_") + loopcast::name_of(array.type) : "");
    const Frame frame(*storage.record, array.type, accesses[id], storage.size,
                      [&](const Stride& stride) -> std::optional<std::int64_t> {
                        if (stride.extents.empty()) return stride.bytes;
                        return storage.outer != nullptr
                                   ? guarded_value(quotient(stride, {1}).value_or(number(Type::i64, 0)))
                                   : std::nullopt;
                      });
    array.extents = frame.extents();
    if (storage.variable >= 0 && !facts_.is_live_after(site_.loop.id, storage.variable) && array.is_written &&
        storage.outer->state == Object::State::blank) {
      residual.guards.objects[storage.object].is_blank = true;
      array.scratch_rows = routine_.variables[storage.variable].bytes > 0
                               ? array.extents[0]
                               : literal(storage.name + "_rows", array.extents[0].value.integer);
    }
    // Two parts of one object are known to be apart only if their distance is.
    const bool is_constant =
        fixes_offsets_ && storage.outer != nullptr &&
        (storage.outer->shape.size() > array.extents.size() ||
         std::ranges::any_of(accesses[id], [&](const Address* each) { return each->base != accesses[id][0]->base; }));
    for (const Address* address : accesses[id]) {
      const std::optional<std::vector<Expr>> subscripts = frame.subscripts(*address, [&](std::int64_t rows) {
        return is_constant || storage.outer == nullptr ? number(Type::i64, rows)
                                                       : literal(storage.name + "_start", rows);
      });
      if (!subscripts) throw Obstacle{"it reads or writes " + storage.name + " as another type"};
      residual.elements[address - addresses_.data()].subscripts = *subscripts;
    }
  }
  const std::function<void(Steps&)> fill = [&](Steps& steps) {
    for (Step& step : steps) {
      fill(step.body);
      fill(step.otherwise);
      if (step.kind != Step::Kind::declare || step.id < 0) continue;
      for (const auto& entry : storages_[step.id].cells) step.cells.push_back(entry.second);
      for (const auto& entry : storages_[step.id].arrays) step.arrays.push_back(entry.second);
    }
    std::erase_if(steps, [](const Step& step) {
      return step.kind == Step::Kind::declare && step.cells.empty() && step.arrays.empty();
    });
  };
  fill(residual.steps);
}

void Specialiser::find_results() {
  const CellUses uses = uses_of(residual, residual.steps);
  for (const auto& [id, home] : cell_storages_) {
    const Storage& storage = storages_[home];
    if (storage.outer == nullptr) continue;
    const bool is_output =
        uses.assigned.contains(id) && (storage.variable < 0 || facts_.is_live_after(site_.loop.id, storage.variable));
    const bool needs_initial = uses.exposed.contains(id) || (is_output && !uses.killed.contains(id));
    if (needs_initial && !walk_targets_.contains(id)) {
      Expr initial = input(home, residual.cells[id].spot.offset, residual.cells[id].type);
      residual.cells[id].initial = std::move(initial);
    }
    Cell& cell = residual.cells[id];
    cell.is_output = is_output;
    if ((needs_initial && !cell.initial) || (is_output && cell.unit > 0 && cell.target.object < 0))
      throw Obstacle{"it points " + storage.name + " at different objects"};
  }
}

}  // namespace loopcast::control
