#include <bulkhead/measure.hpp>

#include "bench/subjects.hpp"

const bulkhead::benchmark mixing{"mix", bench::mix};
const bulkhead::benchmark summing{"sum", bench::sum};
const bulkhead::benchmark sorting{"sort", bench::sort};

int main(int argc, char** argv) { return bulkhead::benchmark_main(argc, argv); }
