// Lesson 6: two groups of ranks run different nests at once, each on a communicator of its own.

#include <cstdint>
#include <iostream>
#include <loopcast/loopcast.hpp>

namespace {

/// The binomial coefficient 60 over 30 counts the ways across a grid of 30 by 30 blocks.
bool count_ways(const loopcast::Runtime& runtime) {
  const loopcast::Nest ways = runtime.add_nest(R"(
    #include <stdint.h>
    void ways(int n, int64_t count[n][n]) {
      for (int y = 0; y < n; y++)
        for (int x = 0; x < n; x++)
          count[y][x] = y == 0 || x == 0 ? 1 : count[y - 1][x] + count[y][x - 1];
    })");
  loopcast::Array<std::int64_t> count(runtime, {31, 31});
  ways(31, count);
  return count.get({30, 30}) == 118264581564861424;
}

/// On a one-way ring of n places, the way back to the place before takes n - 1 steps.
bool find_shortest_paths(const loopcast::Runtime& runtime) {
  const loopcast::Nest shorten = runtime.add_nest(R"(
    void shorten(int n, int d[n][n]) {
      for (int k = 0; k < n; k++)
        for (int i = 0; i < n; i++)
          for (int j = 0; j < n; j++)
            d[i][j] = d[i][k] + d[k][j] < d[i][j] ? d[i][k] + d[k][j] : d[i][j];
    })");
  const int n = 200;
  loopcast::Array<int> distance(runtime, {n, n});
  distance.fill([](std::int64_t from, std::int64_t to) { return to == (from + 1) % n ? 1 : 2 * n; });
  shorten(n, distance);
  return distance.get({8, 7}) == n - 1;
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const int group = rank % 2;
  MPI_Comm half = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, group, rank, &half);

  // A runtime works on its own duplicate, so the communicator can be freed at once.
  const loopcast::Runtime runtime(half);
  MPI_Comm_free(&half);

  const bool is_right = group == 0 ? count_ways(runtime) : find_shortest_paths(runtime);
  if (runtime.rank() == 0) std::cout << "group " << group << " is " << (is_right ? "right" : "wrong") << '\n';

  MPI_Finalize();
  return is_right ? 0 : 1;
}
