#include "mapper/dependences/components.hpp"

#include <algorithm>
#include <numeric>

namespace loopcast {

std::vector<std::vector<int>> ordered_components(int count, const std::vector<std::pair<int, int>>& arcs) {
  std::vector<std::vector<char>> reaches(count, std::vector<char>(count));
  for (int node = 0; node < count; ++node) reaches[node][node] = 1;
  for (const auto& [from, to] : arcs) reaches[from][to] = 1;
  for (int via = 0; via < count; ++via) {
    for (int from = 0; from < count; ++from) {
      if (reaches[from][via] == 0) continue;
      for (int to = 0; to < count; ++to) reaches[from][to] |= reaches[via][to];
    }
  }

  std::vector<int> left(count);
  std::iota(left.begin(), left.end(), 0);
  std::vector<std::vector<int>> components;
  while (!left.empty()) {
    const int next = *std::ranges::find_if(left, [&](int node) {
      return std::ranges::all_of(left, [&](int other) { return reaches[other][node] <= reaches[node][other]; });
    });
    const auto members = std::ranges::stable_partition(left, [&](int other) { return reaches[other][next] == 0; });
    components.emplace_back(members.begin(), members.end());
    left.erase(members.begin(), members.end());
  }
  return components;
}

Partition::Partition(int count) : parent_(count) {
  std::iota(parent_.begin(), parent_.end(), 0);
}

int Partition::find(int member) const {
  while (parent_[member] != member) member = parent_[member];
  return member;
}

void Partition::join(int first, int second) {
  first = find(first);
  second = find(second);
  parent_[std::max(first, second)] = std::min(first, second);
}

}  // namespace loopcast
