# elixir beam.exs COUNT: nanoseconds for each item, with one heap-capped, linked and monitored BEAM
# process for each, two at a time.
defmodule Items do
  @options [:link, :monitor, max_heap_size: %{size: div(64 * 1024 * 1024, 8), kill: true}]

  def run(count), do: step(0, count, 0, 0)

  defp step(count, count, 0, total), do: total

  defp step(next, count, live, total) when live < 2 and next < count do
    parent = self()
    Process.spawn(fn -> send(parent, {:square, next * next}) end, @options)
    step(next + 1, count, live + 1, total)
  end

  defp step(next, count, live, total) do
    receive do
      {:square, square} -> step(next, count, live, total + square)
      {:DOWN, _, :process, _, :normal} -> step(next, count, live - 1, total)
    end
  end
end

count = System.argv() |> hd() |> String.to_integer()
{microseconds, total} = :timer.tc(Items, :run, [count])
^total = div((count - 1) * count * (2 * count - 1), 6)
IO.puts(microseconds * 1000 / count)
